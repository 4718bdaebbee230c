// Package e2e tests the built playahead program from outside: with real players,
// a public conformance suite, and signals. It holds only tests.
package e2e
