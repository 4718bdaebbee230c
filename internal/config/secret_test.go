package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSecretsComeFromThreePlacesAndAreNeverShown(t *testing.T) {
	const secret, other = "hush-0123456789abcdef0123456789abcdef", "hush-another-secret-of-32-characters"
	write := func(text string) string {
		path := filepath.Join(t.TempDir(), "file")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	const value, file, config = "PLAYAHEAD_DOMAIN_KEY=", "PLAYAHEAD_DOMAIN_KEY_FILE=", "PLAYAHEAD_CONFIG="
	for _, c := range []struct {
		env           []string
		want, problem string
	}{
		{},
		{env: []string{value + secret, config + write("domain-key: "+other)}, want: secret},
		{env: []string{file + write("\ufeff"+secret+"\r\n"), config + write("domain-key: "+other)}, want: secret},
		{env: []string{config + write("DOMAIN_KEY: "+secret)}, want: secret},
		{env: []string{value + "hush"}, problem: "PLAYAHEAD_DOMAIN_KEY: a secret needs 32 characters"},
		{env: []string{file + write("")}, problem: "PLAYAHEAD_DOMAIN_KEY_FILE: a secret needs"},
		{env: []string{config + write("domain-key: hush")}, problem: ":1: domain-key: a secret needs"},
		{env: []string{file + secret}, problem: "cannot read the file"},
		{env: []string{value + secret, file + write(other)}, problem: "unset one"},
	} {
		var g struct {
			Config string
			Serve  struct{} `cmd:"" keys:"domain-key"`
		}
		_, s, err := Parse(&g, []string{"serve"}, c.env)
		if err != nil {
			t.Fatal(err)
		}
		got, err := s.Secret("domain-key")
		if got != c.want || (err != nil) != (c.problem != "") || len(s.Warnings) > 0 {
			t.Errorf("%v: got %q, %v, warnings %v", c.env, got, err, s.Warnings)
		} else if err != nil && (!strings.Contains(err.Error(), c.problem) || strings.Contains(err.Error(), "hush")) {
			t.Errorf("%v: the error is %q, want %q and no secret", c.env, err, c.problem)
		}
	}
}
