package config

import (
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"playahead/edge"
)

type serveFlags struct {
	Origin    string `relative:""`
	Backup    string `relative:""`
	Node      string
	CacheSize Size   `default:"1GiB"`
	Store     string `default:"disk" enum:"disk,memory"`
	Prefetch  int    `default:"2"`
	Sites     []string
	Quiet     bool
}

type grammar struct {
	Config string
	Serve  serveFlags `cmd:"" keys:"routes"`
	Other  struct {
		JSON bool
	} `cmd:""`
}

type result struct {
	serveFlags
	routes   []edge.Route
	warnings []string
	dir      string
}

// load runs "serve" with a file, and with extras that are flags or variables.
func load(t *testing.T, yaml string, extras ...string) (result, error) {
	t.Helper()
	dir := t.TempDir()
	path := filepath.Join(dir, "node.yaml")
	if err := os.WriteFile(path, []byte(yaml), 0o644); err != nil {
		t.Fatal(err)
	}
	args, env := []string{"serve"}, []string{"PLAYAHEAD_CONFIG=" + path}
	for _, extra := range extras {
		if strings.HasPrefix(extra, "--") {
			args = append(args, extra)
		} else {
			env = append(env, extra)
		}
	}
	var g grammar
	_, s, err := Parse(&g, args, env)
	if err != nil {
		return result{}, err
	}
	routes, err := s.Routes(g.Serve.Origin, g.Serve.Backup)
	return result{g.Serve, routes, s.Warnings, dir}, err
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	got, err := load(t, "node: file\nprefetch: 5\ncache-size: 2KiB\njson: true",
		"--node=flag", "PLAYAHEAD_NODE=variable", "PLAYAHEAD_PREFETCH=0", "PLAYAHEAD_CACHE_SIZE=")
	if want := (serveFlags{Node: "flag", CacheSize: 2048, Store: "disk"}); err != nil || !reflect.DeepEqual(got.serveFlags, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestFilesAsPeopleWriteThem(t *testing.T) {
	clean := "node: 007\ncache-size: 2KiB\nstore: memory\nsites: [a, é]\nquiet: true\n"
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(clean)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	want := serveFlags{Node: "007", CacheSize: 2048, Store: "memory", Prefetch: 2, Sites: []string{"a", "é"}, Quiet: true}
	for _, yaml := range []string{
		clean, "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"), string(wide), "---\n" + clean + "---\n",
		"Node: '007'\nCACHE_SIZE: 2 kib\nstore: Memory\nsites: a, é\nquiet: On\nprefetch:\nroutes:\n",
	} {
		if got, err := load(t, yaml); err != nil || !reflect.DeepEqual(got.serveFlags, want) {
			t.Errorf("%q: got %+v, %v", yaml, got, err)
		}
	}
}

func TestErrorsSayWhereAndWhatToDo(t *testing.T) {
	for _, c := range [][]string{
		{`node.yaml:2: unknown key "cache-szie"; did you mean "cache-size"?`, "node: a\ncache-szie: 1GB"},
		{`node.yaml:2: key "Cache_Size" is already set on line 1`, "cache-size: 1GB\nCache_Size: 2GB"},
		{`node.yaml:1: cache-size: size "1,5GB" is ambiguous`, "cache-size: 1,5GB"},
		{`node.yaml:1: store: "ssd" is not one of disk, memory`, "store: ssd"},
		{`node.yaml:1: node: takes one value`, "node: [a]"},
		{`node.yaml:2: not valid YAML`, "routes:\n\t- host: a"},
		{`node.yaml:1: expected "key: value"`, "origin:http://u:hunter2@a"},
		{`node.yaml:2: a second YAML document`, "node: a\n---\nnode: b"},
		{`an alias that includes itself`, "routes: &a [*a]"},
		{`node.yaml:1: not valid YAML, and this line has a no-break space`, "node:\u00a0a\nstore: disk"},
		{`over 4 MiB`, strings.Repeat("#", maxFileSize+1)},
		{`node.yaml:1: origin: address "***@example.com:8000" has no scheme`, "origin: u:hunter2@example.com:8000"},
		{`node.yaml:1: routes: takes a list`, "routes:\n  origin: ."},
		{`node.yaml:3: routes[0]: unknown key "orign"; did you mean "origin"?`, "routes:\n- prefix: /a/\n  orign: ."},
		{`node.yaml:3: routes[0].timeout: "10" is not a duration`, "routes:\n- origin: .\n  timeout: 10"},
		{`node.yaml:3: routes[0].origin: folder`, "routes:\n- prefix: /a/\n  origin: absent"},
		{`node.yaml:2: routes[0]`, "routes:\n- prefix: no-slash\n  origin: ."},
		{`node.yaml:3: routes[1]: has the same host and prefix as the route on line 2`, "routes:\n- prefix: /a\n- prefix: /a/"},
		{`and so does --origin`, "routes:\n- origin: .", "--origin=http://a"},
		{`PLAYAHEAD_PREFETCH: expected a valid`, "", "PLAYAHEAD_PREFETCH=two"},
		{`PLAYAHEAD_BACKUP: a backup needs an origin`, "", "PLAYAHEAD_BACKUP=http://a"},
	} {
		if _, err := load(t, c[1], c[2:]...); err == nil || !strings.Contains(err.Error(), c[0]) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.60q: got %v, want %s", c[1], err, c[0])
		}
	}
}

func TestRoutes(t *testing.T) {
	got, err := load(t, `
routes:
  - &live
    prefix: /live/
    Strip_Prefix: yes
    timeout: 3s
    key-ignore: utm_source, t
    request-headers: {X-Key: 0123, Cookie: }
  - <<: *live
    prefix: /files/
    origin: .
`, "--origin=http://a", "--backup=http://b")
	live := edge.Route{
		Prefix: "/live/", StripPrefix: true, Origin: "http://a", Backup: "http://b", Timeout: 3 * time.Second,
		KeyIgnore: []string{"utm_source", "t"}, RequestHeaders: map[string]string{"X-Key": "0123", "Cookie": ""},
	}
	files := live
	files.Prefix, files.Origin, files.Backup = "/files/", got.dir, ""
	if want := []edge.Route{live, files, {Origin: "http://a", Backup: "http://b"}}; err != nil || !reflect.DeepEqual(got.routes, want) {
		t.Errorf("got %+v, %v\nwant %+v", got.routes, err, want)
	}
}

func TestOnlyTheFilesPathsStartAtTheFile(t *testing.T) {
	got, err := load(t, "origin: .", "PLAYAHEAD_BACKUP=.")
	if err != nil || got.Origin != got.dir || got.Backup != "." {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestUnknownVariablesWarnOnlyWhenMisspelt(t *testing.T) {
	got, err := load(t, "", "PLAYAHEAD_PORT=tcp://10.0.0.1:80", "PLAYAHEAD_SERVICE_HOST=10.0.0.1", "PLAYAHEAD_CACHESIZE=1GB")
	if err != nil || len(got.warnings) != 1 || !strings.Contains(got.warnings[0], "did you mean PLAYAHEAD_CACHE_SIZE?") {
		t.Errorf("got %q, %v", got.warnings, err)
	}
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "100": 100, "7B": 7, "64KiB": 64 << 10, "20GB": 20e9, "1.5 gib": 3 << 29, "0.125GB": 125e6, "10g": 10 << 30, "512Mi": 512 << 20,
	} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("%s: got %d, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"-1GB": "negative", "1,5GB": "ambiguous", "1.500GB": "ambiguous", "1.5": "unit", "": "not a size", "5%": "not a size", "9999PiB": "too large",
	} {
		if _, err := ParseSize(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestDataDirWithoutAHome(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has other variables and permissions")
	}
	temp := t.TempDir()
	t.Setenv("HOME", "")
	t.Setenv("XDG_CACHE_HOME", "")
	t.Setenv("TMPDIR", temp)
	dir, err := DefaultDataDir()
	if err != nil || filepath.Dir(dir) != temp {
		t.Fatalf("got %s, %v", dir, err)
	}
	if err := os.Chmod(dir, 0o777); err != nil {
		t.Fatal(err)
	}
	if _, err := DefaultDataDir(); err == nil {
		t.Error("took a folder that anyone can write to")
	}
}

func FuzzParseSize(f *testing.F) {
	f.Add("1.5 GiB")
	f.Fuzz(func(t *testing.T, text string) {
		if n, _ := ParseSize(text); n < 0 {
			t.Errorf("%q is %d", text, n)
		}
	})
}

func FuzzFile(f *testing.F) {
	f.Add("routes:\n- &a {host: a, key-ignore: [b], timeout: 1s, request-headers: {a: b}}\n- <<: [*a]")
	f.Fuzz(func(t *testing.T, yaml string) {
		parsed, err := parseFile("node.yaml", []byte(yaml), []string{"routes"})
		if err == nil {
			_, err = readList[edge.Route](parsed, "routes")
		}
		if err != nil && !strings.HasPrefix(err.Error(), "node.yaml") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
