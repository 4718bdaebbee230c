package config

import (
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"playahead/internal/textfile"
)

const (
	minSecret     = 32
	maxSecretFile = 64 << 10
)

// Secret returns the secret under a key such as "domain-key", or "" if it is not
// set. It comes from PLAYAHEAD_DOMAIN_KEY, from the file that
// PLAYAHEAD_DOMAIN_KEY_FILE names, or from the config file, whose command must
// list the key in its keys tag. It has no flag, since others can see a command
// line. No error holds any of it.
func (s *Settings) Secret(key string) (string, error) {
	secret, source, err := s.findSecret(key)
	if err == nil && source != "" && utf8.RuneCountInString(secret) < minSecret {
		err = fmt.Errorf("a secret needs %d characters or more: make one with `openssl rand -hex 32`", minSecret)
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", source, err)
	}
	s.secrets[key] = secret
	return secret, nil
}

func (s *Settings) findSecret(key string) (secret, source string, err error) {
	name := variable(key)
	secret, path := s.env[name], s.env[name+"_FILE"]
	switch e, inFile := s.file.entries[key]; {
	case secret != "" && path != "":
		return "", name, fmt.Errorf("%s_FILE is set too: unset one of them", name)
	case secret != "":
		return secret, name, nil
	case path != "":
		secret, err = readSecret(path)
		return secret, name + "_FILE", err
	case inFile && !isNull(e.value):
		secret, err = scalar(e.value)
		return secret, s.file.at(e.key, key), err
	}
	return "", "", nil
}

func readSecret(path string) (string, error) {
	var data []byte
	f, err := os.Open(path)
	if err == nil {
		defer f.Close()
		data, err = io.ReadAll(io.LimitReader(f, maxSecretFile+1))
	}
	// The path stays out of the error: it may be the secret itself, in the wrong variable.
	if failure, ok := err.(*os.PathError); ok { //nolint:errorlint // os does not wrap it
		return "", fmt.Errorf("cannot read the file that it names: %w", failure.Err)
	}
	if err != nil {
		return "", err
	}
	if len(data) > maxSecretFile {
		return "", fmt.Errorf("the file is over %d KiB: check that it is the right file", maxSecretFile>>10)
	}
	if data, err = textfile.Decode(data); err != nil {
		return "", fmt.Errorf("the file is not text: write the secret as %d characters or more", minSecret)
	}
	return strings.TrimSpace(string(data)), nil
}
