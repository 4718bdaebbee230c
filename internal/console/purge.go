package console

import (
	"errors"
	"net/http"

	"playahead/edge"
	"playahead/internal/console/web"
)

const purgeExample = `send one JSON object such as {"prefix": "/v/3/"}, with url, prefix or title, and perhaps host`

func (c *console) purge(w http.ResponseWriter, r *http.Request) {
	var p edge.Purge
	if !web.ReadObject(w, r, web.Fields{"url": &p.URL, "prefix": &p.Prefix, "title": &p.Title, "host": &p.Host}, purgeExample) {
		return
	}
	if count, err := c.node.Purge(p); err != nil {
		web.Text(w, statusOf(err, http.StatusInternalServerError), err.Error())
	} else {
		web.JSON(w, http.StatusOK, map[string]int{"purged": count})
	}
}

func statusOf(err error, otherwise int) int {
	switch {
	case errors.Is(err, edge.ErrBadPurge), errors.Is(err, edge.ErrBadPreload):
		return http.StatusBadRequest
	case errors.Is(err, edge.ErrUnknownTitle):
		return http.StatusNotFound
	}
	return otherwise
}
