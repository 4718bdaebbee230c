package config

import (
	"fmt"
	"slices"

	"github.com/alecthomas/kong"
)

// Reload parses the same arguments and environment into a fresh grammar, reading the files again.
func (s *Settings) Reload(grammar any) (*Settings, error) {
	_, next, err := Parse(grammar, s.args, s.environ, s.options...)
	return next, err
}

// Changed lists the flags, and the secrets that have been asked of s, whose values differ in next.
func (s *Settings) Changed(next *Settings) []string {
	var keys []string
	for key, value := range s.values {
		if next.values[key] != value {
			keys = append(keys, key)
		}
	}
	for key, value := range s.secrets {
		if secret, _, _ := next.findSecret(key); secret != value {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

func (s *Settings) remember(ctx *kong.Context) {
	for _, flag := range ctx.Flags() {
		s.values[flag.Name] = fmt.Sprint(flag.Target.Interface())
	}
}
