package manager

import (
	"net/http"

	"playahead/internal/console/web"
)

const applicationHint = `send one such as {"kind": "forecast", "parameters": {"titles": 200}, "schedule": "1h"}; parameters are numbers`

// readApplication answers by itself if it cannot. It skips the state in a body that came from GET.
func readApplication(w http.ResponseWriter, r *http.Request, a *application) bool {
	fields := web.Fields{"id": &a.ID, "kind": &a.Kind, "parameters": &a.Parameters, "schedule": &a.Schedule, "started": &a.Started}
	for _, key := range []string{"state", "error", "note", "job", "finished", "next"} {
		fields[key] = new(any)
	}
	return web.ReadObject(w, r, fields, applicationHint)
}

func (m *Manager) listApplications(*http.Request) (any, error) {
	reports := []report{}
	for _, app := range m.apps.list() {
		reports = append(reports, app.report())
	}
	return map[string]any{"applications": reports}, nil
}

func (m *Manager) createApplication(w http.ResponseWriter, r *http.Request) error {
	a := application{Started: true}
	if !readApplication(w, r, &a) {
		return nil
	}
	app, err := m.apps.create(r.Context(), a)
	if err == nil {
		w.Header().Set("Location", "/api/v1/applications/"+app.ID)
		web.JSON(w, http.StatusCreated, app.report())
	}
	return err
}

func (m *Manager) showApplication(r *http.Request) (any, error) {
	app, err := m.apps.find(r.PathValue("id"))
	if err != nil {
		return nil, err
	}
	return app.report(), nil
}

func (m *Manager) updateApplication(w http.ResponseWriter, r *http.Request) error {
	app, err := m.apps.find(r.PathValue("id"))
	if err != nil {
		return err
	}
	wanted := application{ID: app.ID, Kind: app.Kind, Started: app.Started}
	if !readApplication(w, r, &wanted) {
		return nil
	}
	if app, err = m.apps.change(r.Context(), app.ID, func(a *application) bool { *a = wanted; return true }); err == nil {
		web.JSON(w, http.StatusOK, app.report())
	}
	return err
}

// switchApplication leaves alone an application that is as wanted, unless again is set.
func (m *Manager) switchApplication(started, again bool) endpoint {
	return answer(func(r *http.Request) (any, error) {
		app, err := m.apps.change(r.Context(), r.PathValue("id"), func(a *application) bool {
			differs := a.Started != started
			a.Started = started
			return differs || again
		})
		if err != nil {
			return nil, err
		}
		return app.report(), nil
	})
}

func (m *Manager) deleteApplication(w http.ResponseWriter, r *http.Request) error {
	err := m.apps.remove(r.Context(), r.PathValue("id"))
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func (m *Manager) showResult(r *http.Request) (any, error) {
	app, err := m.apps.find(r.PathValue("id"))
	if err != nil {
		return nil, err
	} else if latest := app.result(); latest != nil {
		return latest, nil
	}
	return nil, refuse(http.StatusNotFound, "%s has finished no run: its state is %s", app.ID, app.report().State)
}
