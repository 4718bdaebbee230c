// Package promise holds the tests that keep the project's shape: the names that
// releases have promised, listed under testdata, and the rules for imports.
// docs/formats.md states the promises.
package promise
