package textfile

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

func stream(data []byte) ([]byte, error) {
	return io.ReadAll(NewReader(iotest.OneByteReader(bytes.NewReader(data))))
}

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	for _, want := range []string{"", "a", strings.Repeat("café,一部电影,🎬\n", 400)} {
		for _, e := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM,
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
			unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		} {
			data, _ := e.NewEncoder().Bytes([]byte(strings.Replace(strings.ReplaceAll(want, "\n", "\r\n"), "\r\n", "\r", 100)))
			for _, decode := range []func([]byte) ([]byte, error){Decode, stream} {
				if got, err := decode(data); err != nil || string(got) != want {
					t.Errorf("%v: got %.30q, %v", e, got, err)
				}
			}
		}
	}
}

func TestErrorNamesLineAndFix(t *testing.T) {
	for data, want := range map[string]string{
		strings.Repeat("é\n", 5000) + "caf\xe9\n": "line 5001: byte 0xE9 is not UTF-8; save the file as UTF-8",
		"cut \xc3":         "line 1: byte 0xC3 is not UTF-8; save the file as UTF-8",
		"\xff\xfe\x00\x00": "line 1: the text is UTF-32; save the file as UTF-8",
	} {
		for _, decode := range []func([]byte) ([]byte, error){Decode, stream} {
			if _, err := decode([]byte(data)); err == nil || err.Error() != want {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\x3c\xd8"))
	f.Add([]byte("\xef\xbb\xbfa\n\xe9"))
	f.Fuzz(func(t *testing.T, data []byte) {
		whole, err := Decode(data)
		streamed, streamErr := stream(data)
		if (err == nil) != (streamErr == nil) || err == nil && !bytes.Equal(whole, streamed) || !utf8.Valid(streamed) {
			t.Fatalf("Decode: %q, %v; NewReader: %q, %v", whole, err, streamed, streamErr)
		}
	})
}
