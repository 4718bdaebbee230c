package process

import (
	"os"
	"runtime/debug"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"go.uber.org/zap"
)

// gcPercent trades a little CPU for a smaller heap. Hits make next to no garbage,
// while the index of stored objects is large and stays.
const gcPercent = 50

// TuneMemory fits the collector to a node, and to the container's limit.
func TuneMemory(log *zap.Logger) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	// It leaves GOMEMLIMIT alone, and fails where there are no cgroups.
	limit, err := memlimit.Set()
	log.Debug("memory limit", zap.Int64("bytes", limit), zap.Error(err))
}
