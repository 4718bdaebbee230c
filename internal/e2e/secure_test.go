//go:build unix

package e2e

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"playahead/internal/testkit"
	"playahead/internal/testkit/browser"
)

const (
	signingKey = "0123456789abcdef0123456789abcdef"
	foreignKey = "fedcba9876543210fedcba9876543210"
)

// certify writes a new certificate for 127.0.0.1 into dir, and returns it with the flags that name it.
func certify(t *testing.T, dir string) (*x509.Certificate, []string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour)}
	public, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	certFile, keyFile := filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	must(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: public}), 0o600))
	must(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
	cert, err := x509.ParseCertificate(public)
	must(t, err)
	return cert, []string{"--tls-cert", certFile, "--tls-key", keyFile}
}

// trusting returns a client with connections of its own that accepts only cert.
func trusting(t *testing.T, cert *x509.Certificate) *http.Client {
	roots := x509.NewCertPool()
	roots.AddCert(cert)
	client := &http.Client{Timeout: testkit.Patience, Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true}}
	t.Cleanup(client.CloseIdleConnections)
	return client
}

// statusOf returns 0 if there is no answer.
func statusOf(client *http.Client, url string) int {
	resp, err := client.Get(url)
	if err != nil {
		return 0
	}
	defer resp.Body.Close()
	io.Copy(io.Discard, resp.Body)
	return resp.StatusCode
}

func signLink(t *testing.T, key string, args ...string) string {
	cmd := playahead.Command(t, append([]string{"sign"}, args...)...)
	cmd.Env = append(cmd.Env, "PLAYAHEAD_SIGNING_KEY="+key)
	return strings.TrimSpace(testkit.Start(t, cmd).Output())
}

func serveSigned(t *testing.T, flags ...string) *testkit.Node {
	cmd := playahead.ServeCommand(t, flags...)
	cmd.Env = append(cmd.Env, "PLAYAHEAD_SIGNING_KEY="+signingKey)
	return testkit.StartNode(t, cmd)
}

func secureURL(node *testkit.Node) string { return node.Await(`(https://[\d.:]+)/`) }

func TestBrowserPlaysASignedTitleOverHTTP2(t *testing.T) {
	t.Parallel()
	for module, c := range map[string]struct{ page, cmcd string }{"dashjs": {"dashjs.html", "query"}, "shaka-player": {"shaka.html", "headers"}} {
		t.Run(module, func(t *testing.T) {
			t.Parallel()
			files := http.NewServeMux()
			files.Handle("/", http.FileServer(http.Dir("testdata")))
			files.Handle("/"+module+"/", http.StripPrefix("/"+module, http.FileServer(http.Dir(testkit.NodeModule(t, module)))))
			site := httptest.NewServer(files)
			t.Cleanup(site.Close)
			// Without this header the browser would hide the protocol from the page.
			config := filepath.Join(t.TempDir(), "node.yaml")
			must(t, os.WriteFile(config, []byte(`routes: [{response-headers: {Timing-Allow-Origin: "*"}}]`), 0o600))
			cert, flags := certify(t, t.TempDir())
			base := secureURL(serveSigned(t, append(flags, "--config", config)...))
			const mpd = "/sample/manifest.mpd"
			brief := signLink(t, signingKey, "--ttl", "1ms", mpd)

			pin := sha256.Sum256(cert.RawSubjectPublicKeyInfo)
			p := player{browser.Open(t, site.URL+"/"+c.page, chromedp.Flag("ignore-certificate-errors-spki-list", base64.StdEncoding.EncodeToString(pin[:]))), t}
			p.play(base+signLink(t, signingKey, "--prefix", "/sample/", "--ttl", "1h", mpd), c.cmcd)
			p.await("video.currentTime > 2.5 && video.videoHeight > 0")
			protocols := browser.Eval[[]string](p.Page, `performance.getEntriesByType('resource').filter(e => e.name.includes('.m4s') && e.responseStatus).map(e => e.nextHopProtocol)`)
			if len(protocols) < 2 || strings.ReplaceAll(strings.Join(protocols, ""), "h2", "") != "" || protocols[0] != "h2" {
				t.Errorf("the segments came by %q, want h2", protocols)
			}

			elsewhere := strings.Replace(signLink(t, signingKey, "/other/m.mpd"), "/other/m.mpd", mpd, 1)
			for _, link := range []string{mpd, brief, elsewhere, signLink(t, foreignKey, mpd)} {
				if status := browser.Eval[int](p.Page, fmt.Sprintf("plainFetch(%q).then(r => r.status)", base+link)); status != http.StatusForbidden {
					t.Errorf("%s: status %d, want 403", link, status)
				}
			}
		})
	}
}

func TestTLSRenewsItsCertificateAndDrains(t *testing.T) {
	t.Parallel()
	const path = "/400000/segment.m4s"
	origin, finish := startStallingOrigin(t)
	dir := t.TempDir()
	first, flags := certify(t, dir)
	node := playahead.Serve(t, append(flags, "--tls-listen", "127.0.0.1:0", "--origin", origin.URL)...)
	base := secureURL(node)
	resp, err := trusting(t, first).Get(base + path)
	must(t, err)
	defer resp.Body.Close()
	open(t, node.URL+path).Body.Close()

	handshake := func(cert *x509.Certificate) bool { return statusOf(trusting(t, cert), base+"/.playahead/beacon") != 0 }
	must(t, os.WriteFile(flags[1], []byte("half written"), 0o600))
	testkit.Eventually(t, "a warning about the broken file", func() bool {
		if !handshake(first) {
			t.Fatal("a broken file took the certificate away")
		}
		return strings.Contains(node.Stderr(), "keeping the old TLS certificate")
	})
	second, _ := certify(t, dir)
	testkit.Eventually(t, "the new certificate", func() bool { return handshake(second) })

	node.Signal(syscall.SIGTERM)
	testkit.Eventually(t, "the port to close", func() bool { return !handshake(second) })
	finish()
	if body, err := io.ReadAll(resp.Body); err != nil || resp.ProtoMajor != 2 || !bytes.Equal(body, content(path)) {
		t.Errorf("got %d bytes by %s and error %v, want the whole segment by HTTP/2", len(body), resp.Proto, err)
	}
	if code := node.Wait(); code != 0 {
		t.Errorf("exit code %d, want 0", code)
	}
}

func TestConnectionLimitCoversBothPorts(t *testing.T) {
	t.Parallel()
	cert, flags := certify(t, t.TempDir())
	node := playahead.Serve(t, append(flags, "--tls-listen", "127.0.0.1:0", "--max-connections", "2")...)
	urls := []string{node.URL + "/sample/manifest.mpd", secureURL(node) + "/sample/manifest.mpd"}
	for range 2 {
		var holders []*http.Client
		for _, url := range urls {
			holder := trusting(t, cert)
			holders = append(holders, holder)
			testkit.Eventually(t, "room for "+url, func() bool { return statusOf(holder, url) == http.StatusOK })
		}
		for _, url := range urls {
			if status := statusOf(trusting(t, cert), url); status != 0 {
				t.Errorf("a third connection got %d from %s", status, url)
			}
		}
		for _, holder := range holders {
			holder.CloseIdleConnections()
		}
	}
}

func TestSIGHUPAppliesAGoodFileAndKeepsTheOldOnABadOne(t *testing.T) {
	t.Parallel()
	const path = "/400000/segment.m4s"
	origin, finish := startStallingOrigin(t)
	dir := t.TempDir()
	config := filepath.Join(dir, "node.yaml")
	must(t, os.WriteFile(filepath.Join(dir, "2027.key"), []byte(signingKey), 0o600))
	must(t, os.WriteFile(config, []byte("origin: "+origin.URL), 0o600))
	node := playahead.Serve(t, "--config", config)
	inFlight := open(t, node.URL+path)

	must(t, os.WriteFile(config, []byte("link-keys: [2027.key]\ncache-size: 2GiB\nprefetch: 1"), 0o600))
	node.Signal(syscall.SIGHUP)
	node.Await("(reloaded) the config")
	node.Await(`until a restart.*(\["cache-size"\])`)
	must(t, os.WriteFile(config, []byte("prefech: 1"), 0o600))
	node.Signal(syscall.SIGHUP)
	node.Await(`keeping the old config.*(node.yaml:1: unknown key)`)

	finish()
	if body, err := io.ReadAll(inFlight.Body); err != nil || !bytes.Equal(body, content(path)) {
		t.Errorf("got %d bytes and error %v, want the whole segment", len(body), err)
	}
	get(t, node.URL+signLink(t, signingKey, "/sample/manifest.mpd"))
	if status := statusOf(http.DefaultClient, node.URL+"/sample/manifest.mpd"); status != http.StatusForbidden {
		t.Errorf("without a link the status is %d, want 403", status)
	}
}

func TestSIGHUPChangesTheLogLevel(t *testing.T) {
	t.Parallel()
	config := filepath.Join(t.TempDir(), "node.yaml")
	must(t, os.WriteFile(config, []byte("log-level: info"), 0o600))
	node := playahead.Serve(t, "--config", config)
	must(t, os.WriteFile(config, []byte("log-level: error"), 0o600))
	node.Signal(syscall.SIGHUP)
	node.Await("(reloaded) the config")
	// Reloads take turns, so the first has ended once the second has failed.
	must(t, os.WriteFile(config, []byte("log-level: loud"), 0o600))
	node.Signal(syscall.SIGHUP)
	node.Await("(keeping) the old config")
	if node.Stop(); strings.Contains(node.Stderr(), "draining") {
		t.Errorf("the node still logs at info:\n%s", node.Stderr())
	}
}

func TestCheckHealthAndVersion(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	node := playahead.Serve(t, "--data-dir", dir)
	listen, admin := strings.TrimPrefix(node.URL, "http://"), strings.TrimPrefix(node.Admin, "http://")
	_, secure := certify(t, t.TempDir())
	run := func(args string, code int, want string) {
		t.Helper()
		p := testkit.Start(t, playahead.Command(t, strings.Fields(args)...))
		if got := p.Wait(); got != code || !strings.Contains(p.Stdout()+p.Stderr(), want) {
			t.Errorf("%s: exit code %d, want %d and %q: %s%s", args, got, code, want, p.Stdout(), p.Stderr())
		}
	}
	check := "serve --check --data-dir " + dir + " --listen " + listen + " --admin " + admin + " "
	run(check, 0, "valid")
	run(check+"--cors-origins tv.example", 1, "not a site")
	run(check+"--trusted-proxies 10.0.0.0/33", 1, "not a network")
	run(check+"--gossip :7946", 1, "PLAYAHEAD_DOMAIN_KEY")
	run(check+"--tls-cert cert.pem", 1, "--tls-key")
	run(check+"--gossip 127.0.0.1:0 "+strings.Join(secure, " "), 1, "--tls-listen")
	run("sign --prefix /v/a /v/ab/m.mpd", 1, "does not hold")
	run("sign /v/a/m.mpd", 1, "PLAYAHEAD_SIGNING_KEY")
	run("--version", 0, "playahead ")
	run("health --admin "+admin, 0, "ready")
	run("health --admin "+listen, 1, "not ready")
}
