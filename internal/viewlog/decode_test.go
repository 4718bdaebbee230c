package viewlog

import (
	"bytes"
	"os"
	"reflect"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

func sampleLines(t testing.TB) [][]byte {
	data, err := os.ReadFile("testdata/v1/views-0000000001.jsonl")
	testkit.Check(t, err)
	return bytes.Split(bytes.TrimSpace(data), []byte("\n"))
}

func TestWrittenLinesTakeTheFastPath(t *testing.T) {
	for _, line := range sampleLines(t) {
		s := scanner{rest: string(line)}
		if s.event(new(Event)); s.odd {
			t.Errorf("gave up before %q", s.rest)
		}
	}
}

func FuzzDecodeAgreesWithJSON(f *testing.F) {
	for _, line := range sampleLines(f) {
		f.Add(line)
	}
	for field := range strings.SplitSeq(`"title":"é"|"title":"\u0026"|"title":"`+"\xff"+`"|"Title":"x"|"live":true|"live":false|`+
		`"seq":01|"seq":18446744073709551615|"hits":-1|"hits":1.0|"watch_s":1.05|"watch_s":0.0005|"watch_s":1e2|"watch_s":1.|`+
		`"watch_s":9999999999|"time":"2026-03-01T12:00:00.5+01:00"|"time":""|"time":null|"runs":[]|"runs":[{}]|`+
		`"runs":[{"first":"x"}]|"runs":[{"first":1},]|"v":2|"new":{"a":[1]}|`, "|") {
		f.Add([]byte(`{"v":1,"event":"play",` + field + "}\n"))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		want, wantErr := parseEvent(line)
		want.Runs = nil
		got, err := Decode(line)
		if (err == nil) != (wantErr == nil) || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v\nwant %+v, %v", got, err, want, wantErr)
		}
	})
}
