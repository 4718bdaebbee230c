package token

import (
	"crypto/sha256"
	"encoding/base64"
	"regexp"
	"strconv"
	"strings"
)

// AppendURI appends a URI in the normal form that tokens are matched with (RFC 3986, 6.2.2 and 6.2.3).
// The caller has removed the target's token and resolved its dot segments.
func AppendURI(b []byte, secure bool, host, target string) []byte {
	scheme, port := "http://", ":80"
	if secure {
		scheme, port = "https://", ":443"
	}
	b = append(b, scheme...)
	host = strings.TrimSuffix(host, port)
	for i := range len(host) {
		c := host[i]
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		b = append(b, c)
	}
	return AppendTarget(b, target)
}

// AppendTarget appends a path and query with each character in its one normal spelling.
func AppendTarget(b []byte, target string) []byte {
	const hex = "0123456789ABCDEF"
	for i := 0; i < len(target); i++ {
		c := target[i]
		plain := unreserved(c) || strings.IndexByte("/?:@!$&'()*+,;=[]", c) >= 0
		if c == '%' && i+2 < len(target) {
			if n, err := strconv.ParseUint(target[i+1:i+3], 16, 8); err == nil {
				c, i = byte(n), i+2
				plain = unreserved(c)
			}
		}
		if plain {
			b = append(b, c)
		} else {
			b = append(b, '%', hex[c>>4], hex[c&15])
		}
	}
	return b
}

func unreserved(c byte) bool {
	return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '.' || c == '_' || c == '~'
}

// A prefix is written as anyHost, the quoted path, and anyRest.
const (
	anyHost = `[^:]*://[^/]*`
	anyRest = `.*`
)

// container is a cdniuc claim: the URIs that a token is good for. One field is set.
type container struct {
	prefix  string
	pattern *regexp.Regexp
	hash    *[sha256.Size]byte
}

// containerFor writes the claim for a prefix, which matches whole path elements.
func containerFor(host, prefix string) string {
	site, rest := anyHost, anyRest
	if host != "" {
		site = `[^:]*://` + regexp.QuoteMeta(strings.ToLower(host)) + `(:[0-9]+)?`
	}
	if !strings.HasSuffix(prefix, "/") {
		rest = `([/?].*)?`
	}
	return "regex:" + site + regexp.QuoteMeta(string(AppendTarget(nil, prefix))) + rest
}

func parseContainer(claim string) (container, error) {
	if encoded, ok := strings.CutPrefix(claim, "hash:sha-256;"); ok {
		sum, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(encoded, "="))
		if err != nil || len(sum) != sha256.Size {
			return container{}, Refusal("the token's cdniuc is not a SHA-256 hash in base64url")
		}
		return container{hash: (*[sha256.Size]byte)(sum)}, nil
	}
	expression, ok := strings.CutPrefix(claim, "regex:")
	if !ok {
		return container{}, Refusal("the token needs a cdniuc claim that starts with regex: or hash:sha-256;")
	}
	// Most tokens are for a prefix, and a compiled expression is many times their size.
	if quoted, ok := strings.CutPrefix(expression, anyHost); ok && strings.HasPrefix(quoted, "/") {
		quoted, ok = strings.CutSuffix(quoted, anyRest)
		if prefix := strings.ReplaceAll(quoted, `\`, ""); ok && regexp.QuoteMeta(prefix) == quoted {
			return container{prefix: prefix}, nil
		}
	}
	// The first call keeps unbalanced brackets from escaping the anchors.
	_, err := regexp.Compile(expression)
	pattern, anchoredErr := regexp.Compile(`^(?:` + expression + `)$`)
	if err != nil || anchoredErr != nil {
		return container{}, Refusal("the token's cdniuc is not a regular expression")
	}
	return container{pattern: pattern}, nil
}

func (c *container) covers(uri []byte) bool {
	switch {
	case c.hash != nil:
		return sha256.Sum256(uri) == *c.hash
	case c.pattern != nil:
		return c.pattern.Match(uri)
	}
	slashes := 0
	for i, char := range uri {
		if char == '/' {
			if slashes++; slashes == 3 {
				return len(uri)-i >= len(c.prefix) && string(uri[i:i+len(c.prefix)]) == c.prefix
			}
		}
	}
	return false
}
