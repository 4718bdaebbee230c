package evict

// FIFO evicts the resident that was stored first.
type FIFO struct{ LRU }

// NewFIFO returns an empty FIFO policy.
func NewFIFO() *FIFO { return &FIFO{*NewLRU()} }

// Hit changes nothing.
func (*FIFO) Hit(Key) {}
