// Package interop tests rpcward, through its public API only, against real
// outside programs on loopback. Run it with .ci/interop, which installs them.
// A program that is missing fails its test.
package interop
