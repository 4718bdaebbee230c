package web

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"playahead/internal/textfile"
)

// MaxBody bounds the body of a request.
const MaxBody = 64 << 10

// Text answers with one line of plain text.
func Text(w http.ResponseWriter, status int, body string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body+"\n")
}

// JSON answers with value.
func JSON(w http.ResponseWriter, status int, value any) {
	body, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		Text(w, http.StatusInternalServerError, err.Error())
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n'))
}

// Fields says where the value of each key of a JSON object goes.
type Fields map[string]any

// ReadObject reads the body, whatever its content type, into fields. If it
// cannot, it answers with the cause and the hint, and returns false.
func ReadObject(w http.ResponseWriter, r *http.Request, fields Fields, hint string) bool {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, MaxBody))
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		Text(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is over %d KiB: %s", MaxBody>>10, hint))
		return false
	}
	if err == nil {
		err = ParseObject(body, fields)
	}
	if err != nil {
		Text(w, http.StatusBadRequest, fmt.Sprintf("%v: %s", err, hint))
	}
	return err == nil
}

// ParseObject reads one JSON object into fields. Its keys may be spelled in any way that textfile.Key knows.
func ParseObject(body []byte, fields Fields) error {
	body, err := textfile.Decode(body)
	if err != nil {
		return err
	}
	d := json.NewDecoder(bytes.NewReader(body))
	if open, _ := d.Token(); open != json.Delim('{') {
		return errors.New("the body is not a JSON object")
	}
	// Decoding into a struct would let a repeated key silently replace the first.
	unset := Fields{}
	for key, target := range fields {
		unset[textfile.Key(key)] = target
	}
	for d.More() {
		token, err := d.Token()
		if err != nil {
			return fmt.Errorf("the body is not valid JSON (%w)", err)
		}
		key, _ := token.(string)
		target := unset[textfile.Key(key)]
		if target == nil {
			return fmt.Errorf("the key %.64q is unknown or repeated", key)
		}
		if d.Decode(target) != nil {
			return fmt.Errorf("the value of %q is not %s", key, describe(target))
		}
		delete(unset, textfile.Key(key))
	}
	if _, err := d.Token(); err != nil || len(bytes.TrimSpace(body[d.InputOffset():])) > 0 {
		return errors.New("the body does not end with the object's closing brace")
	}
	return nil
}

func describe(target any) string {
	switch target.(type) {
	case *string:
		return "a JSON string"
	case *[]string:
		return "a list of JSON strings"
	case *float64:
		return "a JSON number"
	case *int, *int64:
		return "a whole number"
	}
	return "of the right type"
}
