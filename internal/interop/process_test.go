package interop

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// patience bounds every wait for which no bound is promised. It is long
// because a busy machine is no failure.
const patience = time.Minute

// installed returns the path of something that .ci/interop installs.
func installed(t *testing.T, path string) string {
	t.Helper()
	tools := os.Getenv("RPCWARD_TOOLS")
	if tools == "" {
		t.Fatal("RPCWARD_TOOLS is not set: run these tests with .ci/interop")
	}
	path = filepath.Join(tools, path)
	must(os.Stat(path))(t)
	return path
}

// process is a server that runs until it is killed or its test ends.
type process struct {
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

// start runs a server. Its output is shown if the test fails.
func start(t *testing.T, env []string, program string, args ...string) *process {
	t.Helper()
	log := must(os.CreateTemp(t.TempDir(), "log"))(t)
	defer log.Close()
	p := &process{cmd: exec.Command(program, args...), log: log.Name(), exited: make(chan struct{})}
	p.cmd.Dir = t.TempDir()
	p.cmd.Env = append(os.Environ(), env...)
	p.cmd.Stdout, p.cmd.Stderr = log, log
	// A group of its own, so that killing a launcher script kills what it launched.
	// Pdeathsig covers an interrupted run, in which no cleanup happens.
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	check(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.kill()
		if t.Failed() {
			lines := strings.Split(p.output(), "\n")
			t.Logf("last output of %s:\n%s", filepath.Base(program), strings.Join(lines[max(0, len(lines)-40):], "\n"))
		}
	})
	return p
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// kill gives the process no chance to save or say goodbye.
func (p *process) kill() {
	if p.running() {
		_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL)
		<-p.exited
	}
}

func (p *process) output() string {
	text, _ := os.ReadFile(p.log)
	return string(text)
}

// await waits until ready succeeds, and fails at once if the process exits.
func (p *process) await(t *testing.T, ready func() error) {
	t.Helper()
	poll(t, 5*patience, func() error {
		if !p.running() {
			t.Fatalf("%s exited while starting: %v", p.cmd.Path, p.cmd.ProcessState)
		}
		return ready()
	})
}

func listening(addr string) func() error {
	return func() error {
		conn, err := net.DialTimeout("tcp", addr, time.Second)
		if err != nil {
			return err
		}
		return conn.Close()
	}
}

// eventually fails the test unless try succeeds within patience.
func eventually(t *testing.T, try func() error) {
	t.Helper()
	poll(t, patience, try)
}

func poll(t *testing.T, limit time.Duration, try func() error) {
	t.Helper()
	deadline := time.Now().Add(limit)
	for err := try(); err != nil; err = try() {
		if time.Now().After(deadline) {
			t.Fatalf("still failing after %v: %v", limit, err)
		}
		time.Sleep(100 * time.Millisecond)
	}
}

var ports = struct {
	sync.Mutex
	next int
}{next: 20000 + os.Getpid()%100*100}

// freePort returns a loopback port for a program that must be told its port.
// It stays below the ephemeral range, or an outgoing connection could take the
// port before the program binds it, or while the program restarts.
func freePort(t *testing.T) int {
	t.Helper()
	ports.Lock()
	defer ports.Unlock()
	for ports.next < 32000 {
		ports.next++
		if l, err := net.Listen("tcp", loopback(ports.next)); err == nil {
			check(t, l.Close())
			return ports.next
		}
	}
	t.Fatal("no free port")
	return 0
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// command is a program that runs to its end.
type command struct {
	dir, stdin string
	env        []string
}

// result is what a command left behind.
type result struct {
	stdout, stderr string
	exit           int
}

func (r result) String() string { return fmt.Sprintf("exit %d\n%s%s", r.exit, r.stdout, r.stderr) }

func (c command) run(t *testing.T, program string, args ...string) result {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 10*patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env = c.dir, append(os.Environ(), c.env...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(c.stdin), &stdout, &stderr
	if err := cmd.Run(); !errors.As(err, new(*exec.ExitError)) {
		check(t, err)
	}
	return result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// succeed runs the command, requires exit code 0 and returns its standard output.
func (c command) succeed(t *testing.T, program string, args ...string) string {
	t.Helper()
	r := c.run(t, program, args...)
	if r.exit != 0 {
		t.Fatalf("%s %s: %v", program, strings.Join(args, " "), r)
	}
	return r.stdout
}
