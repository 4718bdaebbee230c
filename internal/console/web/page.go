package web

import (
	"crypto/sha256"
	_ "embed" // for the shared style and scripts
	"encoding/base64"
	"html"
	"io"
	"net/http"
	"strings"
)

var (
	//go:embed shell.html
	shell string
	//go:embed style.css
	style string
	//go:embed kit.js
	kit string
	//go:embed chart.js
	chart string
)

// Content is what a page has beyond the shared style, kit.js and chart.js. None of it may be data.
type Content struct {
	Title, Body, Style, Script string
	// Scripts and Media are further sources in the content security policy: of code, and of video.
	Scripts, Media string
}

// Page is one HTML document that loads nothing else. Its policy admits its own
// style and script by their hashes, and no markup from strings.
type Page struct{ document, policy string }

// NewPage puts a page together.
func NewPage(c Content) *Page {
	// Browsers hash after turning CRLF, as in a Windows checkout, into LF.
	css := strings.ReplaceAll(style+c.Style, "\r\n", "\n")
	script := strings.ReplaceAll(kit+chart+c.Script, "\r\n", "\n")
	policy := "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; img-src data:; style-src " + hash(css) +
		"; script-src " + hash(script) + " " + c.Scripts + "; connect-src 'self' " + c.Media
	if c.Media != "" {
		policy += "; media-src blob:"
	}
	if c.Scripts == "" {
		policy += "; require-trusted-types-for 'script'"
	}
	parts := strings.NewReplacer("{{title}}", html.EscapeString(c.Title), "{{style}}", css, "{{body}}", c.Body, "{{script}}", script)
	return &Page{parts.Replace(shell), policy}
}

func hash(source string) string {
	sum := sha256.Sum256([]byte(source))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

func (p *Page) ServeHTTP(w http.ResponseWriter, _ *http.Request) { p.send(w, http.StatusOK) }

func (p *Page) send(w http.ResponseWriter, status int) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", p.policy)
	w.WriteHeader(status)
	_, _ = io.WriteString(w, p.document)
}
