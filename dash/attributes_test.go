package dash

import (
	"strings"
	"testing"
)

func TestAttributesAreCountedAsTheDecoderSeesThem(t *testing.T) {
	words := strings.Repeat("a ", 2*maxTagAttributes)
	for _, c := range []struct {
		name, text string
		refused    bool
	}{
		{"at the limit", "<a" + strings.Repeat(` b="c"`, maxTagAttributes) + " />", false},
		{"past it", "<a" + strings.Repeat(` b="c"`, maxTagAttributes+1) + "/>", true},
		{"without spaces", "<a " + strings.Repeat(`b='>'`, maxTagAttributes+1) + "/>", true},
		{"without values", "<a " + words + ">", true},
		{"after a quote in a comment", `<!-- <b ' --><a ` + words + ">", true},
		{"a long value", `<a b="` + words + `"/>`, false},
		{"long text", "<a>" + words + "</a>", false},
		{"a long comment", "<!-- " + words + "-->", false},
	} {
		if err := checkAttributes([]byte(c.text)); (err != nil) != c.refused {
			t.Errorf("%s: %v", c.name, err)
		}
	}
}
