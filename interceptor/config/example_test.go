package config_test

import (
	"log"

	"google.golang.org/grpc"

	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/interceptor/config"
)

func ExampleLoad() {
	setup, err := config.Load("rpcward.yaml", config.WithGuardOptions(interceptor.WithLogFields()))
	if err != nil {
		log.Fatal(err)
	}
	defer setup.Close()

	srv := grpc.NewServer(setup.Guard().ServerOptions()...)
	// Register the services, and then:
	if err := setup.Guard().Check(srv); err != nil {
		log.Print(err)
	}
}
