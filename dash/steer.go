package dash

import (
	"bytes"
	"encoding/binary"
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"playahead/internal/textfile"
)

// Pathway is one of the servers that a steered player may use.
type Pathway struct {
	// ID is the name that the steering server knows it by.
	ID string
	// Root is the URL that paths are appended to, such as "https://east.example.com".
	Root string
}

// Steerable is an MPD with the places marked where Content Steering goes. It is immutable.
type Steerable struct {
	mpd   []byte
	order binary.ByteOrder // nil unless the MPD is in UTF-16
	// baseAt and endAt are the offsets of the new BaseURLs and of ContentSteering.
	baseAt, endAt int
	prefix        string // of the MPD's namespace, with its colon
	target        string // what the MPD's relative URLs resolve against
	attributes    string // of the MPD's own BaseURL, which the new ones stand in for
}

// NewSteerable reads an MPD that is served at path, and keeps a reference to it.
// It returns nil if the MPD is to be left alone: it is malformed, is steered
// already, or its first BaseURL sends players to a server of its own choice.
func NewSteerable(mpd []byte, path string) *Steerable {
	s := &Steerable{mpd: mpd, order: textfile.ByteOrder(mpd), baseAt: -1}
	text, width := s.markup()
	if checkAttributes(text) != nil {
		return nil
	}
	based, ok := s.scan(text)
	var ref string
	if based {
		ref, ok = s.readBase()
	}
	if !ok {
		return nil
	}
	ref, query := splitReference(ref)
	if _, _, absolute := cutScheme(ref); absolute || strings.HasPrefix(ref, "//") {
		return nil
	}
	if ref == "" && query == "" {
		ref = "./"
	}
	s.target = link{path: path}.resolve(ref + query).String()
	s.baseAt, s.endAt = s.baseAt*width, s.endAt*width
	return s
}

// Steer returns a copy of the MPD with a BaseURL for each pathway, and a ContentSteering
// element that names the steering server. Players start on the first pathway.
// Every other byte is unchanged.
func (s *Steerable) Steer(server string, pathways []Pathway) []byte {
	if len(pathways) == 0 {
		return slices.Clone(s.mpd)
	}
	var bases []byte
	for _, p := range pathways {
		bases = fmt.Appendf(bases, `<%sBaseURL serviceLocation="%s"%s>%s</%[1]sBaseURL>`,
			s.prefix, escapeXML(p.ID), s.attributes, escapeXML(strings.TrimRight(p.Root, "/")+s.target))
	}
	steering := fmt.Appendf(nil, `<%sContentSteering defaultServiceLocation="%s">%s</%[1]sContentSteering>`,
		s.prefix, escapeXML(pathways[0].ID), escapeXML(server))
	return slices.Concat(s.mpd[:s.baseAt], s.encode(bases), s.mpd[s.baseAt:s.endAt], s.encode(steering), s.mpd[s.endAt:])
}

// foreign stands for a code unit outside printable ASCII. XML allows it in text but not in names.
const foreign = '\x7f'

// markup returns one byte for each code unit of the MPD, so that offsets
// carry over whatever the encoding is, and the width of a unit.
func (s *Steerable) markup() (text []byte, width int) {
	if width = 1; s.order != nil {
		width = 2
	}
	text = make([]byte, len(s.mpd)/width)
	for i := range text {
		unit := rune(s.mpd[i*width])
		if s.order != nil {
			unit = rune(s.order.Uint16(s.mpd[i*width:]))
		}
		if text[i] = foreign; unit < foreign && !forbidden(unit) {
			text[i] = byte(unit) //nolint:gosec // ASCII
		}
	}
	// encoding/xml refuses versions other than 1.0.
	start := len(text) - len(bytes.TrimLeft(text, string(foreign)))
	head := declaration.Find(text[start:min(len(text), start+512)])
	copy(text[start:], bytes.Repeat([]byte(" "), len(head)))
	return text, width
}

// scan finds the two places, and reports whether the MPD element has a BaseURL. The schema
// has BaseURLs follow ProgramInformation, and extensions follow all else.
func (s *Steerable) scan(text []byte) (based, ok bool) {
	d := newDecoder(text)
	var open []xml.Name
	for {
		at := int(d.InputOffset())
		token, err := d.RawToken()
		if err != nil || len(open) > maxDepth {
			return false, false
		}
		switch t := token.(type) {
		case xml.StartElement:
			if len(open) == 0 && t.Name.Local != "MPD" || t.Name.Local == "ContentSteering" {
				return false, false
			}
			if len(open) == 1 && s.baseAt < 0 && t.Name.Local != "ProgramInformation" {
				s.baseAt = at
			}
			if len(open) == 1 && t.Name.Local == "BaseURL" && !based {
				based, s.attributes = true, inherited(t.Attr)
			}
			open = append(open, t.Name)
		case xml.EndElement:
			if len(open) == 0 || open[len(open)-1] != t.Name {
				return false, false
			}
			if open = open[:len(open)-1]; len(open) == 0 {
				if s.endAt = at; t.Name.Space != "" {
					s.prefix = t.Name.Space + ":"
				}
				return based, s.baseAt >= 0
			}
		}
	}
}

// readBase reads the first BaseURL from the decoded document, since it need not be ASCII.
func (s *Steerable) readBase() (ref string, ok bool) {
	root, err := readTree(toUTF8(s.mpd))
	if err != nil || root.child("BaseURL") == nil {
		return "", false
	}
	return root.child("BaseURL").text, true
}

// inherited renders the attributes that describe the media rather than the server.
func inherited(attrs []xml.Attr) (text string) {
	for _, name := range []string{"byteRange", "availabilityTimeOffset", "availabilityTimeComplete", "timeShiftBufferDepth", "rangeAccess"} {
		if i := slices.IndexFunc(attrs, func(a xml.Attr) bool { return a.Name == xml.Name{Local: name} }); i >= 0 {
			text += fmt.Sprintf(` %s="%s"`, name, escapeXML(attrs[i].Value))
		}
	}
	return text
}

// escapeXML returns ASCII, which every encoding of an MPD can hold.
func escapeXML(text string) string {
	var b strings.Builder
	for _, c := range text {
		if c = replaceForbidden(c); c < ' ' || c > '~' || strings.ContainsRune(`<>&"`, c) {
			fmt.Fprintf(&b, "&#%d;", c)
		} else {
			b.WriteRune(c)
		}
	}
	return b.String()
}

func (s *Steerable) encode(ascii []byte) []byte {
	if s.order == nil {
		return ascii
	}
	wide := make([]byte, 2*len(ascii))
	for i, c := range ascii {
		s.order.PutUint16(wide[2*i:], uint16(c))
	}
	return wide
}
