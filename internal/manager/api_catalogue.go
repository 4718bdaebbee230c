package manager

import (
	"bytes"
	"net/http"
	"time"

	"playahead/internal/analytics"
	"playahead/internal/console/web"
)

const (
	catalogueBlob = "catalogue"
	// catalogueApp is the forecast that an upload starts if there is none.
	catalogueApp = "catalogue-forecast"
	uploadTime   = 5 * time.Minute
)

type catalogue struct {
	Uploaded time.Time         `json:"uploaded"`
	Count    int               `json:"count"`
	Titles   []analytics.Entry `json:"titles,omitempty"`
}

func (m *Manager) putCatalogue(w http.ResponseWriter, r *http.Request) error {
	if !m.uploading.TryLock() {
		return refuse(http.StatusConflict, "another catalogue is being uploaded: try again when it is done")
	}
	defer m.uploading.Unlock()
	// If these fail, the server's shorter limits hold.
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(uploadTime))
	_ = control.SetWriteDeadline(time.Now().Add(2 * uploadTime))
	body, err := readBody(w, r, analytics.MaxCatalogueBytes)
	if err != nil {
		return err
	}
	entries, err := analytics.ReadCatalogue("catalogue", bytes.NewReader(body))
	if err != nil {
		return refuse(http.StatusBadRequest, "%v", err)
	}
	c := catalogue{Uploaded: m.cfg.Now().UTC(), Count: len(entries), Titles: entries}
	if err := save(r.Context(), m.bus, catalogueBlob, c); err != nil {
		return err
	}
	m.apps.wake(forecastKind)
	if err := m.apps.ensure(r.Context(), catalogueApp, forecastKind); err != nil {
		return err
	}
	c.Titles = nil
	web.JSON(w, http.StatusOK, c)
	return nil
}

func (m *Manager) showCatalogue(r *http.Request) (any, error) {
	var c catalogue
	found, err := load(r.Context(), m.bus, catalogueBlob, &c)
	if err != nil {
		return nil, err
	} else if !found {
		return nil, refuse(http.StatusNotFound, "there is no catalogue: PUT one here, as CSV or JSON")
	}
	c.Titles, err = limited(r, c.Titles)
	return c, err
}

func (m *Manager) deleteCatalogue(w http.ResponseWriter, r *http.Request) error {
	err := m.bus.DeleteBlob(r.Context(), catalogueBlob)
	if err == nil {
		m.apps.wake(forecastKind)
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}
