package main

import (
	"os"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"

	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
)

func TestTheDescriptorSetIsFresh(t *testing.T) {
	committed, err := os.ReadFile("../orders.binpb")
	if err != nil {
		t.Fatal(err)
	}
	var set descriptorpb.FileDescriptorSet
	if err := proto.Unmarshal(committed, &set); err != nil {
		t.Fatal(err)
	}
	want := protodesc.ToFileDescriptorProto(ordersv1.File_orders_v1_orders_proto)
	if !slices.ContainsFunc(set.GetFile(), func(file *descriptorpb.FileDescriptorProto) bool { return proto.Equal(file, want) }) {
		t.Error("orders.binpb is behind orders.proto; rpcward.yaml has the command that builds it")
	}
}
