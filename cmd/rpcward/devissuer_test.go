package main

import (
	"context"
	"io"
	"regexp"
	"strings"
	"testing"
)

func TestWhatDevIssuerPrintsWorks(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	reader, writer := io.Pipe()
	done := make(chan int)
	go func() {
		code := run(ctx, []string{"dev-issuer", "--listen", "127.0.0.1:0", "--audience", "orders"}, nil, writer, writer)
		writer.Close()
		done <- code
	}()
	printed := make([]byte, 4096)
	printed = printed[:must(reader.Read(printed))]
	find := func(pattern string) string {
		match := regexp.MustCompile(pattern).FindSubmatch(printed)
		if match == nil {
			t.Fatalf("no %s in:\n%s", pattern, printed)
		}
		return string(match[1])
	}

	t.Setenv(find(`export (\w+)=`), find(`export \w+=(.*)`))
	token := rpcward(t, "", strings.Fields(find(`\$\(rpcward (.*)\)`))...).want(t, exitOK).stdout
	rpcward(t, token, strings.Fields(find(`\| rpcward (.*)`))...).want(t, exitOK)
	rpcward(t, token, "verify", "--config", writeFile(t, "rpcward.yaml", find(`(?s)(  issuers:.*)`))).want(t, exitOK)

	stop()
	if code := <-done; code != exitOK {
		t.Errorf("exit code %d", code)
	}
}

func TestDevIssuerStaysOnLoopback(t *testing.T) {
	// Were the check gone, a port that cannot be parsed would still open no socket.
	for _, address := range []string{":99999", "0.0.0.0:99999", "[::]:99999"} {
		rpcward(t, "", "dev-issuer", "--listen", address).want(t, exitUsage, "want a loopback address")
	}
}

func TestShellWord(t *testing.T) {
	for word, want := range map[string]string{"https://a.example/b": "https://a.example/b", "http://[::1]:1": "'http://[::1]:1'", "it's $x": `'it'\''s $x'`} {
		if got := shellWord(word); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
