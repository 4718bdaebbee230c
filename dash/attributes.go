package dash

import (
	"bytes"
	"fmt"
)

// checkAttributes counts attributes before encoding/xml collects them, at fifty
// bytes for each two of text. A < always starts anew, as no value may hold one.
func checkAttributes(text []byte) error {
	var inTag, inWord bool
	var quote byte
	var here, all int
	for i, c := range text {
		switch {
		case c == '<':
			inTag = i+1 < len(text) && text[i+1] != '!' && text[i+1] != '?'
			inWord, quote, here = true, 0, 0
		case !inTag:
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case c == '"' || c == '\'':
			inWord, quote = false, c
		case c == '>':
			inTag = false
		case c <= ' ' || c == '/':
			inWord = false
		case !inWord:
			inWord, here, all = true, here+1, all+1
			if here > maxTagAttributes {
				return fmt.Errorf("line %d: a tag has over %d attributes; check for a missing >", 1+bytes.Count(text[:i], []byte("\n")), maxTagAttributes)
			}
			if all > maxAllAttributes {
				return fmt.Errorf("the MPD has over %d attributes; shorten it with SegmentTemplate or repeat counts", maxAllAttributes)
			}
		}
	}
	return nil
}
