package main

import "errors"

// The exit codes. An error with none of its own is one of usage or configuration.
const (
	exitOK          = 0
	exitFailed      = 1
	exitUsage       = 2
	exitUnreachable = 3
)

// An exitError has its own exit code. With no err, the command's output says why.
type exitError struct {
	code int
	err  error
}

func (e exitError) Error() string {
	if e.err == nil {
		return ""
	}
	return e.err.Error()
}

func (e exitError) Unwrap() error { return e.err }

// failed marks a refusal, or a failure after the command has started its work.
func failed(err error) error { return exitError{exitFailed, err} }

// unreachable marks a failure of an issuer or a store, which may pass.
func unreachable(err error) error { return exitError{exitUnreachable, err} }

func outcomeOf(err error) (code int, message string) {
	if err == nil {
		return exitOK, ""
	}
	if exit, ok := errors.AsType[exitError](err); ok {
		return exit.code, err.Error()
	}
	return exitUsage, err.Error()
}
