package token

import (
	"bytes"
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/golang-jwt/jwt/v5"

	"playahead/internal/textfile"
)

const (
	maxKeys    = 16
	maxKeyFile = 64 << 10
	minSecret  = 32
)

var errShortSecret = fmt.Errorf("a secret needs %d characters or more: make one with `openssl rand -hex 32`", minSecret)

// key is bound to one algorithm, so that no token can have a public key read as a secret.
type key struct {
	id     string
	method jwt.SigningMethod
	verify any
	sign   any // nil for a public key
}

// Config says which tokens to accept.
type Config struct {
	// Secret is an HS256 key without an id.
	Secret string
	// Files each hold a secret, a P-256 key in PEM, or a JWK or a set of them.
	// A key's id is its kid, or else the file's name without the extension.
	Files []string
	// A token with an iss or an aud claim is accepted only if these list it.
	Issuers, Audiences []string
}

// Keys signs and verifies tokens. It is safe for concurrent use.
type Keys struct {
	all                []key
	issuers, audiences []string
	verified           cache
}

// Open reads the keys. It returns nil if c names none.
func Open(c Config) (*Keys, error) {
	k := &Keys{issuers: slices.Clone(c.Issuers), audiences: slices.Clone(c.Audiences)}
	if c.Secret != "" {
		secret, err := secretKey("", []byte(c.Secret))
		if err != nil {
			return nil, fmt.Errorf("signing-key: %w", err)
		}
		k.all = append(k.all, secret)
	}
	for _, path := range c.Files {
		keys, err := readKeys(path)
		if err != nil {
			return nil, fmt.Errorf("link-keys: %s: %w", path, err)
		}
		for _, next := range keys {
			if slices.ContainsFunc(k.all, func(o key) bool { return o.id == next.id }) {
				return nil, fmt.Errorf("link-keys: %s: another key has the id %q: rename or remove one", path, next.id)
			}
			k.all = append(k.all, next)
		}
	}
	switch {
	case len(k.all) > maxKeys:
		return nil, fmt.Errorf("link-keys: there are %d keys and the limit is %d: remove those whose tokens have expired", len(k.all), maxKeys)
	case len(k.all) > 0:
		return k, nil
	case len(c.Issuers)+len(c.Audiences) > 0:
		return nil, errors.New("link-issuers and link-audiences need a key: set PLAYAHEAD_SIGNING_KEY or --link-keys")
	}
	return nil, nil
}

func readKeys(path string) ([]key, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxKeyFile+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxKeyFile {
		return nil, fmt.Errorf("the file is over %d KiB: check that it is the right file", maxKeyFile>>10)
	}
	return parseKeys(strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)), data)
}

func parseKeys(id string, data []byte) ([]key, error) {
	data, err := textfile.Decode(data)
	if err != nil {
		return nil, errors.New("the file is not text: write a secret, PEM or a JWK")
	}
	var k key
	switch data = bytes.TrimSpace(data); {
	case bytes.HasPrefix(data, []byte("{")):
		return parseJWKs(id, data)
	case bytes.Contains(data, []byte("-----BEGIN")):
		k, err = pemKey(id, data)
	case bytes.ContainsAny(data, " \t\r\n"):
		// Taken for a secret, a public key in some other format would let anyone sign.
		err = errors.New("the file is not PEM, a JWK, or a secret without white space")
	default:
		k, err = secretKey(id, data)
	}
	return []key{k}, err
}

func secretKey(id string, secret []byte) (key, error) {
	if len(secret) < minSecret {
		return key{}, errShortSecret
	}
	return key{id, jwt.SigningMethodHS256, secret, secret}, nil
}

func pemKey(id string, data []byte) (key, error) {
	// "openssl ecparam" writes a block of parameters first.
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		one := pem.EncodeToMemory(block)
		if private, err := jwt.ParseECPrivateKeyFromPEM(one); err == nil && private.Curve == elliptic.P256() {
			return key{id, jwt.SigningMethodES256, &private.PublicKey, private}, nil
		}
		if public, err := jwt.ParseECPublicKeyFromPEM(one); err == nil && public.Curve == elliptic.P256() {
			return key{id, jwt.SigningMethodES256, public, nil}, nil
		}
	}
	return key{}, errors.New("there is no unencrypted P-256 key in it: make one with `openssl ecparam -name prime256v1 -genkey`")
}

// jwk is a JSON Web Key (RFC 7517), or a set of them.
type jwk struct {
	Keys                           []jwk
	Kty, Kid, Use, Crv, K, X, Y, D string
}

func parseJWKs(id string, data []byte) (keys []key, err error) {
	var set jwk
	if json.Unmarshal(data, &set) != nil {
		return nil, errors.New(`the file is not a JWK or a set like {"keys": [...]}`)
	}
	if set.Keys == nil {
		set.Keys = []jwk{set}
	}
	for i, j := range set.Keys {
		if j.Use == "enc" {
			continue
		}
		k, err := j.key(cmp.Or(j.Kid, id))
		if err != nil {
			return nil, fmt.Errorf("key %d: %w", i+1, err)
		}
		keys = append(keys, k)
	}
	if len(keys) == 0 {
		return nil, errors.New("the set has no key for signatures: add one")
	}
	return keys, nil
}

func (j *jwk) key(id string) (key, error) {
	decode := func(text string) []byte {
		b, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(text, "="))
		if err != nil {
			return nil
		}
		return b
	}
	if j.Kty == "oct" {
		return secretKey(id, decode(j.K))
	}
	public, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, decode(j.X), decode(j.Y)))
	if j.Kty != "EC" || j.Crv != "P-256" || err != nil {
		return key{}, errors.New("it is neither a secret (kty oct) nor a P-256 key (kty EC)")
	}
	k := key{id, jwt.SigningMethodES256, public, nil}
	if j.D != "" {
		private, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), decode(j.D))
		if err != nil || !private.PublicKey.Equal(public) {
			return key{}, errors.New("its d does not belong to its x and y")
		}
		k.sign = private
	}
	return k, nil
}

// candidates returns the keys that may have signed t: the one that it names, or else any of its algorithm.
func (k *Keys) candidates(t *jwt.Token) (any, error) {
	id, _ := t.Header["kid"].(string)
	named := id != "" && slices.ContainsFunc(k.all, func(o key) bool { return o.id == id })
	var set jwt.VerificationKeySet
	for _, o := range k.all {
		if o.method == t.Method && (id == "" || o.id == id || !named && o.id == "") {
			set.Keys = append(set.Keys, o.verify)
		}
	}
	return set, nil
}

// signer returns the key of that id, or the first that can sign if id is empty.
func (k *Keys) signer(id string) *key {
	for i := range k.all {
		if o := &k.all[i]; o.sign != nil && (id == "" || o.id == id) {
			return o
		}
	}
	return nil
}

func (k *key) issue(claims jwt.MapClaims) (string, error) {
	t := jwt.NewWithClaims(k.method, claims)
	if delete(t.Header, "typ"); k.id != "" {
		t.Header["kid"] = k.id
	}
	return t.SignedString(k.sign)
}
