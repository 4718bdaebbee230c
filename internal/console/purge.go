package console

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"playahead/edge"
	"playahead/internal/textfile"
)

const (
	maxPurgeBody = 64 << 10
	purgeExample = `send one JSON object such as {"prefix": "/v/3/"}, with url, prefix or title, and perhaps host`
)

func purge(node *edge.Node, w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxPurgeBody))
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		text(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is over %d KiB: %s", maxPurgeBody>>10, purgeExample))
		return
	}
	var p edge.Purge
	if err == nil {
		p, err = parsePurge(body)
	}
	if err != nil {
		text(w, http.StatusBadRequest, fmt.Sprintf("%v: %s", err, purgeExample))
		return
	}
	count, err := node.Purge(p)
	switch {
	case errors.Is(err, edge.ErrBadPurge):
		text(w, http.StatusBadRequest, err.Error())
	case errors.Is(err, edge.ErrUnknownTitle):
		text(w, http.StatusNotFound, err.Error())
	case err != nil:
		text(w, http.StatusInternalServerError, err.Error())
	default:
		writeJSON(w, map[string]int{"purged": count})
	}
}

func parsePurge(body []byte) (p edge.Purge, err error) {
	if body, err = textfile.Decode(body); err != nil {
		return p, err
	}
	d := json.NewDecoder(bytes.NewReader(body))
	if open, _ := d.Token(); open != json.Delim('{') {
		return p, errors.New("the body is not a JSON object")
	}
	// Decoding into the struct would let a repeated key silently replace the first.
	unset := map[any]*string{"url": &p.URL, "prefix": &p.Prefix, "title": &p.Title, "host": &p.Host}
	for d.More() {
		key, err := d.Token()
		if err != nil {
			return p, fmt.Errorf("the body is not valid JSON (%w)", err)
		}
		if unset[key] == nil {
			return p, fmt.Errorf("the key %.64q is unknown or repeated", key)
		}
		if d.Decode(unset[key]) != nil {
			return p, fmt.Errorf("the value of %q is not a JSON string", key)
		}
		delete(unset, key)
	}
	if _, err := d.Token(); err != nil || len(bytes.TrimSpace(body[d.InputOffset():])) > 0 {
		return p, errors.New("the body does not end with the object's closing brace")
	}
	return p, nil
}
