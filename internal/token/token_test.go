package token

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"playahead/internal/testkit"
)

const secret = "0123456789abcdef0123456789abcdef"

var epoch = time.Unix(1_800_000_000, 0)

func uri(target string) []byte { return AppendURI(nil, false, "CDN.example:80", target) }

func write(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestCut(t *testing.T) {
	for target, want := range map[string]string{
		"/@=T/v/m.mpd?a=1":    "/v/m.mpd?a=1",
		"/@%3DT/v/m.mpd":      "/v/m.mpd",
		"/;@=T/v/m.mpd":       "/v/m.mpd",
		"/v;@=T/m.mpd":        "/v/m.mpd",
		"/v/m.mpd;@=T;a=1":    "/v/m.mpd;a=1",
		"/v//@=T/m.mpd":       "/v//m.mpd",
		"/v/m.mpd?@=T":        "/v/m.mpd",
		"/v/m.mpd?a=1&@=T&b=": "/v/m.mpd?a=1&b=",
		"/@=T/@=U/m.mpd?@=V":  "/m.mpd",
		"/@=T":                "/",
	} {
		if rest, text, _ := Cut(strings.ReplaceAll(target, "@", Name)); rest != want || text != "T" {
			t.Errorf("%s: got %s and token %q, want %s", target, rest, text, want)
		}
	}
}

func FuzzCut(f *testing.F) {
	f.Add("/"+Name+"=a.b.c/v;"+Name+"%3dx/m?"+Name+"=y&z", "a=1; "+Name+`="x"`)
	f.Add("/a//b?", "")
	f.Fuzz(func(t *testing.T, target, cookie string) {
		rest, text, _ := Cut(target)
		if again, left, _ := Cut(rest); again != rest || left != "" {
			t.Fatalf("%q leaves a token in %q", target, rest)
		}
		if strings.HasPrefix(target, "/") != strings.HasPrefix(rest, "/") || strings.Contains(text, "/") && !strings.Contains(target, "?") {
			t.Fatalf("%q gives %q and %q", target, rest, text)
		}
		for _, in := range []Carrier{InPath, InQuery} {
			if back, found, where := Cut(Attach(rest, "a.b.c", in)); strings.HasPrefix(rest, "/") && !strings.HasSuffix(rest, "?") && (back != rest || found != "a.b.c" || where != in) {
				t.Fatalf("%q comes back as %q with %q", rest, back, found)
			}
		}
		if once := AppendTarget(nil, target); string(AppendTarget(nil, string(once))) != string(once) {
			t.Fatalf("the normal form of %q is not stable", target)
		}
		for text := range Cookies(OtherCookies(cookie)) {
			t.Fatalf("%q leaves the token %q", cookie, text)
		}
	})
}

func FuzzKeysAndTokens(f *testing.F) {
	f.Add(`{"keys":[{"kty":"EC","crv":"P-256","x":"AA","y":"AA"}]}`)
	f.Add("eyJhbGciOiJub25lIn0.eyJjZG5pdWMiOiJyZWdleDouKiJ9.")
	keys := testkit.Must(Open(Config{Secret: secret}))
	f.Fuzz(func(t *testing.T, text string) {
		if found, err := parseKeys("a", []byte(text)); err == nil && len(found) == 0 {
			t.Fatal("a file without keys was accepted")
		}
		if _, err := keys.Verify(text, uri("/"), epoch); err == nil {
			t.Fatalf("%q was accepted", text)
		}
	})
}

func TestPrefixesMatchWholeElements(t *testing.T) {
	keys := testkit.Must(Open(Config{Secret: secret}))
	for _, c := range []struct {
		prefix, host, target string
		want                 bool
	}{
		{"/v/a/", "", "/v/a/1.m4s?x", true}, {"/v/a/", "", "/v/%61/1.m4s", true}, {"/v/a", "", "/v/a/1.m4s", true},
		{"/v/é (1)/", "", "/v/%c3%a9%20(1)/m", true}, {"/v/a/", "cdn.example", "/v/a/m", true},
		{"/v/a/", "", "/v/ab/1.m4s", false}, {"/v/a", "", "/v/ab/1.m4s", false}, {"/v/a/", "", "/v/a%2Fb", false},
		{"/v/a/", "", "/x/v/a/m", false}, {"/v/a", "", "/x?u=http://h/v/a/", false}, {"/v/a.b/", "", "/v/aXb/m", false},
		{"/v/a/", "cdn.exampl", "/v/a/m", false},
	} {
		text := testkit.Must(keys.Sign(Grant{Prefix: c.prefix, Host: c.host, Expires: epoch.Add(time.Hour)}))
		if _, err := keys.Verify(text, uri(c.target), epoch); (err == nil) != c.want {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestClaims(t *testing.T) {
	keys := testkit.Must(Open(Config{Secret: secret, Issuers: []string{"shop"}, Audiences: []string{"cdn"}}))
	now := epoch.Unix()
	for _, c := range []struct {
		claims jwt.MapClaims
		want   string // in the refusal
	}{
		{jwt.MapClaims{"iss": "shop", "aud": []string{"x", "cdn"}, "sub": "x", "iat": now, "nbf": now, "exp": now + 1, "cdniv": 1}, ""},
		{jwt.MapClaims{"cdniuc": "hash:sha-256;2tderfWPa86Ku7YnzW51YUp7dGUjBS_3SW3ELx4hmWY"}, ""},
		{jwt.MapClaims{"cdniuc": `regex:[^:]*\://cdni\.example/foo/[a-z]{3}`}, ""},
		{jwt.MapClaims{"cdniuc": "regex:foo|bar"}, "another URL"}, {jwt.MapClaims{"cdniuc": "regex:x)|(.*"}, "regular"},
		{jwt.MapClaims{"cdniuc": nil}, "cdniuc"}, {jwt.MapClaims{"exp": now}, "expired"}, {jwt.MapClaims{"exp": "never"}, "exp"},
		{jwt.MapClaims{"nbf": now + 1}, "not valid yet"}, {jwt.MapClaims{"iss": "x"}, "iss"}, {jwt.MapClaims{"aud": "x"}, "aud"},
		{jwt.MapClaims{"jti": "1"}, "jti"}, {jwt.MapClaims{"cdniip": "x"}, "cdniip"}, {jwt.MapClaims{"cdnicrit": "x"}, "cdnicrit"},
		{jwt.MapClaims{"cdniv": 2}, "cdniv"}, {jwt.MapClaims{"cdnistt": 1}, "cdniets"}, {jwt.MapClaims{"cdnistt": 3, "cdniets": 1}, "cdnistt"},
	} {
		claims := jwt.MapClaims{"cdniuc": "regex:.*"}
		maps.Copy(claims, c.claims)
		_, err := keys.Verify(testkit.Must(keys.all[0].issue(claims)), []byte("http://cdni.example/foo/bar"), epoch)
		if (err == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%v: got %v, want %q", c.claims, err, c.want)
		}
	}
}

func TestKeysRotate(t *testing.T) {
	pair := testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	private := pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: testkit.Must(x509.MarshalECPrivateKey(pair))})
	public := pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: testkit.Must(x509.MarshalPKIXPublicKey(&pair.PublicKey))})
	point, b64 := testkit.Must(pair.PublicKey.Bytes()), base64.RawURLEncoding.EncodeToString
	set := fmt.Sprintf(`{"keys": [{"kty": "EC", "crv": "P-256", "kid": "new", "x": %q, "y": %q}, {"kty": "oct", "kid": "old", "k": %q}]}`,
		b64(point[1:33]), b64(point[33:]), b64([]byte(secret)))
	grant := Grant{Prefix: "/", Expires: epoch.Add(time.Hour)}
	byOld := testkit.Must(testkit.Must(Open(Config{Secret: secret})).Sign(grant))
	byNew := testkit.Must(testkit.Must(Open(Config{Files: []string{write(t, "new.pem", string(private))}})).Sign(grant))
	confused := testkit.Must((&key{"new", jwt.SigningMethodHS256, nil, public}).issue(jwt.MapClaims{"cdniuc": "regex:.*"}))

	publicFile := write(t, "new.pub", string(public))
	for name, c := range map[string]struct {
		files []string
		old   error
	}{
		"both":    {[]string{publicFile, write(t, "old.key", "\ufeff"+secret+"\r\n")}, nil},
		"JWK set": {[]string{write(t, "keys.json", set)}, nil},
		"retired": {[]string{publicFile}, ErrSignature},
	} {
		keys := testkit.Must(Open(Config{Files: c.files}))
		for text, want := range map[string]error{byOld: c.old, byNew: nil, confused: ErrSignature} {
			if _, err := keys.Verify(text, uri("/a"), epoch); !errors.Is(err, want) {
				t.Errorf("%s: got %v, want %v", name, err, want)
			}
		}
	}
	for _, bad := range []string{"", "short", "ssh-ed25519 " + secret, "-----BEGIN X-----", `{"keys": []}`, `{"kty": "RSA"}`} {
		if _, err := Open(Config{Files: []string{write(t, "bad", bad)}}); err == nil {
			t.Errorf("%q was taken for a key", bad)
		}
	}
}

func TestRenewalKeepsTheSession(t *testing.T) {
	keys := testkit.Must(Open(Config{Secret: secret}))
	text := testkit.Must(keys.all[0].issue(jwt.MapClaims{"cdniuc": "regex:.*", "exp": epoch.Unix() + 5, "cdnistt": 1, "cdniets": 30, "cdnistd": 2}))
	first := testkit.Must(keys.Verify(text, uri("/v/a/m"), epoch))
	line := string(keys.AppendRenewal(nil, first, "", "/v/a/m", true, epoch))
	cookie := testkit.Must(http.ParseSetCookie(strings.TrimSpace(strings.TrimPrefix(line, "Set-Cookie:"))))
	next := testkit.Must(keys.Verify(cookie.Value, uri("/v/a/m"), epoch.Add(29*time.Second)))
	if next.Session != first.Session || cookie.Path != "/v/a" || !cookie.Secure {
		t.Errorf("sessions %d and %d, %s", first.Session, next.Session, line)
	}
	if _, err := keys.Verify(cookie.Value, uri("/v/a/m"), epoch.Add(30*time.Second)); !errors.Is(err, ErrExpired) {
		t.Errorf("after the extension: %v", err)
	}
	if line := keys.AppendRenewal(nil, first, "", "/v", true, epoch); line != nil {
		t.Errorf("a path shallower than cdnistd got %s", line)
	}
}

func TestCacheKeepsWhatIsUsed(t *testing.T) {
	var c cache
	c.put(&Token{text: "used"})
	c.put(&Token{text: "idle"})
	for i := range 3 * generationBytes / tokenBytes {
		if c.put(&Token{text: fmt.Sprint(i)}); c.get("used") == nil {
			t.Fatal("a token in use was dropped")
		}
	}
	if c.get("idle") != nil {
		t.Error("an idle token outlived two generations")
	}
}
