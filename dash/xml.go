package dash

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"playahead/internal/textfile"
)

var (
	errNotMPD = errors.New("not an MPD")

	declaration      = regexp.MustCompile(`^\s*<\?xml\s[^>]*>`)
	declaredEncoding = regexp.MustCompile(`^[^<]*<\?xml\s[^>]*encoding\s*=\s*["']([\w.:-]+)`)
)

// element is a node of the part of the document that addresses segments.
type element struct {
	name     string
	line     int
	attrs    []xml.Attr
	text     string
	children map[string][]*element
}

func (e *element) attr(name string) string {
	for _, a := range e.attrs {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

func (e *element) child(name string) *element {
	if all := e.children[name]; len(all) > 0 {
		return all[0]
	}
	return nil
}

// toUTF8 trusts the bytes before the XML declaration, which tools often copy without converting.
// The declaration is dropped, since encoding/xml refuses other versions and encodings.
func toUTF8(data []byte) []byte {
	text, invalid := textfile.Decode(data)
	if invalid != nil {
		text = textfile.DecodeAs(declaredCharset(data), data)
	}
	head := declaration.Find(text[:min(len(text), 512)])
	text = text[len(head):]
	if lines := bytes.Count(head, []byte("\n")); lines > 0 {
		text = append(bytes.Repeat([]byte("\n"), lines), text...)
	}
	if bytes.ContainsFunc(text, forbidden) {
		text = bytes.Map(replaceForbidden, text)
	}
	return text
}

// forbidden reports the controls that XML does not allow. One in a title should not cost the index.
func forbidden(c rune) bool { return c < ' ' && c != '\t' && c != '\n' && c != '\r' }

func replaceForbidden(c rune) rune {
	if forbidden(c) {
		return utf8.RuneError
	}
	return c
}

func declaredCharset(data []byte) string {
	if m := declaredEncoding.FindSubmatch(data[:min(len(data), 512)]); m != nil {
		return string(m[1])
	}
	return ""
}

func newDecoder(text []byte) *xml.Decoder {
	d := xml.NewDecoder(bytes.NewReader(text))
	d.Strict = false // a bare & in a URL is common
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return d
}

func readRoot(d *xml.Decoder) (*element, error) {
	for {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return nil, errors.New("not an MPD: there is no <MPD> element")
		}
		if err != nil {
			return nil, fmt.Errorf("not an MPD: %w", err)
		}
		switch t := token.(type) {
		case xml.StartElement:
			if t.Name.Local != "MPD" {
				return nil, fmt.Errorf("%w: the root element is <%.40s>, not <MPD>", errNotMPD, t.Name.Local)
			}
			return newElement(d, t), nil
		case xml.CharData:
			if text := bytes.Trim(t, " \t\r\n\ufeff"); len(text) > 0 {
				return nil, fmt.Errorf("%w: it starts with %.20q, not with XML", errNotMPD, text)
			}
		}
	}
}

func newElement(d *xml.Decoder, start xml.StartElement) *element {
	e := &element{name: start.Name.Local}
	e.line, _ = d.InputPos()
	e.attrs = make([]xml.Attr, 0, min(len(start.Attr), maxAttributes))
	for _, a := range start.Attr {
		ours := a.Name.Space == "" || a.Name.Space == start.Name.Space || a.Name.Local == "href"
		if ours && len(e.attrs) < maxAttributes {
			a.Value = strings.TrimSpace(a.Value)
			e.attrs = append(e.attrs, a)
		}
	}
	return e
}

type treeReader struct {
	*xml.Decoder
	elements, entries int
}

func readTree(text []byte) (*element, error) {
	r := treeReader{Decoder: newDecoder(text)}
	root, err := readRoot(r.Decoder)
	if err != nil {
		return nil, err
	}
	return root, r.readContent(root, 1)
}

// readContent reads up to the end tag of e, or skips that far if e is nil.
func (r *treeReader) readContent(e *element, depth int) error {
	var text []byte
	for {
		token, err := r.Token()
		if err != nil {
			return fmt.Errorf("the MPD is cut short or malformed: %w", err)
		}
		switch t := token.(type) {
		case xml.StartElement:
			if err := r.readChild(e, t, depth+1); err != nil {
				return err
			}
		case xml.CharData:
			if e != nil && e.name == "BaseURL" {
				text = append(text, t...)
			}
		case xml.EndElement:
			if e != nil {
				e.text = string(bytes.TrimSpace(text))
			}
			return nil
		}
	}
}

func (r *treeReader) readChild(parent *element, start xml.StartElement, depth int) error {
	if depth > maxDepth {
		line, _ := r.InputPos()
		return fmt.Errorf("line %d: elements nest more than %d deep; check for missing end tags", line, maxDepth)
	}
	if parent == nil {
		return r.readContent(nil, depth)
	}
	switch start.Name.Local {
	case "S", "SegmentURL":
		r.entries++
	case "Period", "AdaptationSet", "Representation", "ContentComponent", "BaseURL", "UTCTiming",
		"SegmentBase", "SegmentList", "SegmentTemplate", "SegmentTimeline", "Initialization", "RepresentationIndex":
		r.elements++
	default:
		return r.readContent(nil, depth)
	}
	if r.entries > maxEntries || r.elements > maxElements {
		return fmt.Errorf("the MPD has over %d S and SegmentURL elements or over %d others; shorten it with SegmentTemplate or repeat counts",
			maxEntries, maxElements)
	}
	e := newElement(r.Decoder, start)
	if parent.children == nil {
		parent.children = map[string][]*element{}
	}
	parent.children[e.name] = append(parent.children[e.name], e)
	return r.readContent(e, depth)
}
