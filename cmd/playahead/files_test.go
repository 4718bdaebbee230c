package main

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"playahead/internal/testkit"
	"playahead/internal/token"
)

// saving is a way to save a file. It must give the clean file's result, or else the refusal.
type saving struct {
	name    string
	change  func(string) string
	refusal string
}

func same(name string, pairs ...string) saving {
	return saving{name, strings.NewReplacer(pairs...).Replace, ""}
}

func refused(refusal string, pairs ...string) saving {
	return saving{refusal, strings.NewReplacer(pairs...).Replace, refusal}
}

func encoded(name string, e encoding.Encoding, refusal string) saving {
	return saving{name, func(s string) string { s, _ = e.NewEncoder().String(s); return s }, refusal}
}

func around(name, before, after string) saving {
	return saving{name, func(s string) string { return before + s + after }, ""}
}

// fileKind is a clean file, what reads it, and the savings that it gets besides those of any text.
type fileKind struct {
	name, clean string
	read        func(t *testing.T, path string) (string, error)
	savings     []saving
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	anyText := []saving{
		around("BOM", "\ufeff", ""), around("empty lines at the end", "", "\n\n"), same("CRLF", "\n", "\r\n"), same("CR", "\n", "\r"),
		{"no last line end", strings.TrimSpace, ""},
		encoded("UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), ""),
		encoded("UTF-16 without a BOM", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), ""),
	}
	for _, kind := range append(append(tableKinds(t), documentKinds(t)...), settingKinds()...) {
		t.Run(kind.name, func(t *testing.T) {
			t.Parallel()
			path := filepath.Join(t.TempDir(), "views-0000000001.jsonl") // only a session log's name matters
			read := func(text string) (string, error) {
				if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
					t.Fatal(err)
				}
				return kind.read(t, path)
			}
			want, err := read(kind.clean)
			if err != nil || want == "" {
				t.Fatalf("the clean file gives %q, %v", want, err)
			}
			for _, s := range append(kind.savings, anyText...) {
				text := s.change(kind.clean)
				switch got, err := read(text); {
				case text == kind.clean || text == "":
					t.Errorf("%s does not apply to the clean file", s.name)
				case s.refusal == "" && (err != nil || got != want):
					t.Errorf("%s: got %q, %v; want %q", s.name, got, err, want)
				case s.refusal != "" && (err == nil || !strings.Contains(err.Error(), s.refusal)):
					t.Errorf("%s: got %q, %v; want a refusal with %q", s.name, got, err, s.refusal)
				}
			}
		})
	}
}

func codePage() saving { return encoded("Windows-1252", charmap.Windows1252, "save the file as UTF-8") }

func tableKinds(t *testing.T) []fileKind {
	anyTable := func(more ...saving) []saving {
		return append(more, codePage(), same("tabs", ",", "\t"), same("semicolons and decimal commas", ",", ";", ".5", ",5"),
			saving{"sep=", func(s string) string { return "sep=;\n" + strings.ReplaceAll(s, ",", ";") }, ""},
			same("letter case", "title", "TITLE"), same("empty rows", "\n", "\n,,\n\n"), same("no-break spaces", ",", "\u00a0,"),
			around("title row", "Report for January\n\n", ""), around("totals", "", "Total,,3\n"))
	}
	// Only the first mention changes, so the title must be joined with the others.
	once := func(name, from, to string) saving {
		return saving{name, func(s string) string { return strings.Replace(s, from, to, 1) }, ""}
	}
	decomposed := once("NFD", "é", "e\u0301")
	replay := func(input string) func(*testing.T, string) (string, error) {
		return command("replay", "--json", "--policy=lru", "--cache-size=90%", "--prefetch=0", input)
	}
	return []fileKind{
		{"requests", "time,session,title,bandwidth,segment,segments,segment_s,bytes\n1706725800,1001,le café,800000,0,2,2.5,250123\n" +
			"1706725803,1001,le café,800000,1,2,2.5,270000\n1706725860,1002,le café,800000,0,2,2.5,250123\n", replay("--requests"), anyTable(
			decomposed, once("no-break space in a name", "le ", "le\u00a0"), same("thousands", "250123", `"250,123"`), same("exponents", "800000", "8.00E+05"),
			refused("rounded by a spreadsheet", "1706725800", "1.70673E+09"), refused("a spreadsheet has rounded", "1002", "1.23457E+15"))},
		{"views", "time,user,title,watch_s\n2021-04-03 18:30,ann,café,95.5\n2021-04-13 09:00,bob,café,60\n", replay("--views"), anyTable(
			decomposed, same("day first", "2021-04-03", "03/04/2021", "2021-04-13", "13/04/2021"), same("units", "watch_s", "Watch (s)"),
			refused("the day or the month may come first", "2021-04-03", "03/04/2021"), refused("decimals or thousands", ",", ";", "95.5", "1.500"),
			refused("day number", "2021-04-03 18:30", "44289.77", "2021-04-13 09:00", "44299.375"))},
		{"daily views", "day,title,views,watch_min\n2024-01-30,café,1600,4000.5\n2024-01-31,café,1200,3100\n2024-02-01,café,950,2400\n2024-02-02,café,700,90\n",
			command("replay", "--json", "--daily"), anyTable(
				decomposed, same("month first", "2024-01-30", "1/30/2024", "2024-02-01", "2/1/2024"), same("month's name", "2024-01-31", "31-JAN-2024"))},
		{"catalogue", "title,release,genre,runtime\n/a/m,1942-11-26,Comédie,92.5\n/b/m,2026-03-04,Comédie,60\n", manage(t, "catalogue"), anyTable(
			decomposed, same("day first", "1942-11-26", "26/11/1942", "2026-03-04", "04/03/2026"), same("lengths", "92.5", "1:32:30", ",60", ",1 h"),
			refused("the day or the month may come first", "2026-03-04", "04/03/2026"), refused("hours or minutes", ",60", ",1:00"))},
		{"nginx log", sampleFile(t, "replay/testdata/nginx.log"), replay("--access-log"), []saving{same("joined files", "\n192", "\n\ufeff192")}},
		{"CloudFront log", sampleFile(t, "replay/testdata/cloudfront.log"), replay("--access-log"), []saving{refused("part them with tabs", "\t", ";")}},
	}
}

func documentKinds(t *testing.T) []fileKind {
	const mpd = `<?xml version="1.0" encoding="UTF-8"?>
<MPD mediaPresentationDuration="PT4.5S"><Period><AdaptationSet contentType="video">
<Representation id="a" bandwidth="800000"><SegmentTemplate media="vidéo-$Number$.m4s" duration="2"/></Representation>
</AdaptationSet></Period></MPD>
`
	latin := encoded("", charmap.Windows1252, "").change
	mpdSavings := []saving{
		same("wrong declaration", "UTF-8", "ISO-8859-1"), same("declared UTF-16", "UTF-8", "UTF-16"), same("decimal comma", "4.5", "4,5"),
		{"declared code page", func(s string) string { return latin(strings.Replace(s, "UTF-8", "windows-1252", 1)) }, ""},
		encoded("undeclared code page", charmap.Windows1252, "UTF-8"),
	}
	inspect := command("inspect", "--json", "--base=http://h/m.mpd")
	origin := t.TempDir()
	node := binary.Serve(t, "--origin", origin)
	throughNode := func(t *testing.T, path string) (string, error) {
		name := rand.Text() + ".mpd"
		if err := os.Rename(path, filepath.Join(origin, name)); err != nil {
			t.Fatal(err)
		}
		return inspect(t, node.URL+"/"+name)
	}
	sessions := func(t *testing.T, path string) (string, error) {
		return command("replay", "--json", "--policy=lru", "--cache-size=90%", "--log")(t, filepath.Dir(path))
	}
	purge := func(t *testing.T, path string) (string, error) {
		return send(t, http.MethodPost, node.Admin+"/api/v1/purge", path)
	}
	return []fileKind{
		{"MPD", mpd, inspect, mpdSavings},
		{"MPD through a node", mpd, throughNode, mpdSavings},
		{"session log", sampleFile(t, "viewlog/testdata/v1/views-0000000001.jsonl"), sessions, nil},
		{"placement", sampleFile(t, "fleet/testdata/placement.json"), command("fleet", "place", "--json"), []saving{
			same("letter case", "slots", "Slots"), same("exponents", ": 3,", ": 3.0E+00,"), refused("is not JSON", `"streams": 3`, `"streams": 3,5`),
		}},
		{"purge", `{"prefix": "/café/"}` + "\n", purge, []saving{codePage(), same("letter case", "prefix", "Prefix")}},
		{"guide", `{"programmes": [{"start": "2027-05-29T19:00:00Z", "end": "2027-05-29T21:00:00Z", "mbps": 4000}]}` + "\n", manage(t, "guide"), []saving{
			same("letter case", "mbps", "Mbps"), same("other dates", "2027-05-29T19:00:00Z", "29 May 2027 21:00 +02:00"),
			refused("and a zone", ":00Z", ""), refused("repeated", "4000", `4000, "mbps": 1`),
		}},
	}
}

func settingKinds() []fileKind {
	const secret = "0123456789abcdef0123456789abcdef"
	private, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	der, _ := x509.MarshalECPrivateKey(private)
	// A key was read rightly if what it signs is good.
	signedWith := func(key any, variable string) func(*testing.T, string) (string, error) {
		return func(t *testing.T, path string) (string, error) {
			link, err := output(t, []string{variable + "=" + path}, "sign", "--prefix=/v/", "/v/m.mpd")
			if err == nil {
				_, text, _ := token.Cut(strings.TrimSpace(link))
				_, err = jwt.Parse(text, func(*jwt.Token) (any, error) { return key, nil })
			}
			return "good", err
		}
	}
	return []fileKind{
		{"secret", secret + "\n", signedWith([]byte(secret), "PLAYAHEAD_SIGNING_KEY_FILE"), []saving{around("spaces", "\u00a0", " ")}},
		{"PEM key", string(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: der})), signedWith(&private.PublicKey, "PLAYAHEAD_LINK_KEYS"), nil},
		{"config", "# Café\nscenario: zipf\nscenario-titles: 20\nscenario-views: 50\npolicy:\n  - lru\ncache-size: 1.5GB\njson: true\n", command("replay", "--config"), []saving{
			codePage(), same("letter case", "cache-size", "Cache_Size", "GB", " gb", "true", "TRUE"), refused("ambiguous", "1.5GB", "1.500GB"),
			refused("no-break space", "  - ", "\u00a0\u00a0- "), refused("typographic quotes", "zipf", "“zipf”"),
		}},
		{"topology", "topology:\n  areas:\n    - {name: coast, ranges: [192.0.2.0/24]}\n  sites:\n    - {name: east, server-mbps: 10000, max-servers: 2}\n" +
			"  links:\n    - {from: east, to: coast, connection-mbps: 1000}\n", command("manager", "--check", "--config"), []saving{
			same("exponents", "10000", "1.00E+04"), refused("decimals or thousands", "10000", "10.000"), refused("a comma ends a number", "10000", "10,000"),
		}},
	}
}

func sampleFile(t *testing.T, path string) string {
	data, err := os.ReadFile("../../internal/" + path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func output(t *testing.T, env []string, args ...string) (string, error) {
	cmd := binary.Command(t, args...)
	cmd.Env = append(cmd.Env, env...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, &stderr)
	}
	return string(out), nil
}

// command reads a file by giving it as the last argument.
func command(args ...string) func(*testing.T, string) (string, error) {
	return func(t *testing.T, path string) (string, error) {
		return output(t, nil, append(args[:len(args):len(args)], path)...)
	}
}

func send(t *testing.T, method, url, path string) (string, error) {
	data, err := os.ReadFile(path)
	req, badURL := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(string(data)))
	if err := cmp.Or(err, badURL); err != nil {
		t.Fatal(err)
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if resp.StatusCode != http.StatusOK {
		err = errors.New(string(body))
	}
	return string(body), err
}

// manage starts a manager, which reads a file by storing it and showing it again.
func manage(t *testing.T, resource string) func(*testing.T, string) (string, error) {
	p := testkit.Start(t, binary.Command(t, "manager", "--listen=127.0.0.1:0", "--bus=127.0.0.1:0", "--data-dir", t.TempDir()))
	url := p.Await(`admin\s+(http://\S+)\n`) + "/api/v1/" + resource
	return func(t *testing.T, path string) (string, error) {
		if _, err := send(t, http.MethodPut, url, path); err != nil {
			return "", err
		}
		_, body := get(t, url)
		return regexp.MustCompile(`"uploaded".*`).ReplaceAllString(body, ""), nil
	}
}
