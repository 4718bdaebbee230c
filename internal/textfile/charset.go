package textfile

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"
)

// DecodeAs is for data that Decode refuses and that declares its own charset, as XML can.
// If that is unknown, or is Unicode after all, the bytes that are not UTF-8 become U+FFFD.
func DecodeAs(charset string, data []byte) []byte {
	data = bytes.TrimPrefix(data, []byte(bom))
	if e, err := htmlindex.Get(charset); err == nil && !strings.HasPrefix(strings.ToLower(charset), "utf") {
		if text, err := e.NewDecoder().Bytes(data); err == nil {
			return text
		}
	}
	return bytes.ToValidUTF8(data, []byte(string(utf8.RuneError)))
}
