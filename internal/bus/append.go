package bus

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"playahead/internal/viewlog"
)

const (
	maxChunk = 512 << 10 // bytes of lines in a message: within the payload limit even if they do not compress
	maxLine  = 64 << 10
	maxName  = 256 // of a node or a domain
)

// Batch is a stretch of one node's session log.
type Batch struct {
	Node   string `json:"node"`
	Domain string `json:"domain"`
	Log    string `json:"log"`
	Lines  []byte `json:"-"` // as in the node's files, in the same order

	// Append works these out, and readers get them.
	First    uint64    `json:"first"`
	Last     uint64    `json:"last"`
	Sequence uint64    `json:"-"` // the batch's place in the central log
	Stored   time.Time `json:"-"`
}

// Events yields the batch's events, without their runs.
func (b *Batch) Events(yield func(*viewlog.Event) bool) {
	var e viewlog.Event
	var err error
	for line := range bytes.Lines(b.Lines) {
		// Append checked every line, so an error means a newer format.
		if e, err = viewlog.Decode(line); err == nil && !yield(&e) {
			return
		}
	}
}

// Receipt tells what became of a batch.
type Receipt struct {
	Last    uint64 // the log's highest stored seq
	Damaged int    // lines left out because they are no events
}

// Append stores those events of a batch whose seq is above all that the log has
// stored. So a node must send in order, and may repeat anything at any time:
// the central log never holds an event twice. After an error, send it again.
func (b *Bus) Append(ctx context.Context, batch Batch) (Receipt, error) {
	lines, damaged, err := splitLines(batch)
	if err != nil {
		return Receipt{}, err
	}
	for {
		last, err := retry(ctx, func(ctx context.Context) (uint64, error) { return b.appendChunk(ctx, batch, lines) })
		if err != nil {
			return Receipt{}, fmt.Errorf("appending to the central log: %w", err)
		}
		if len(lines) == 0 || last >= lines[len(lines)-1].seq {
			return Receipt{last, damaged}, b.raiseMark(ctx, batch.Log, last)
		}
	}
}

// LastSeq returns the highest seq ever stored of a node's log, or 0.
func (b *Bus) LastSeq(ctx context.Context, log string) (uint64, error) {
	if err := checkLog(log); err != nil {
		return 0, err
	}
	return retry(ctx, func(ctx context.Context) (uint64, error) {
		last, _, err := b.tip(ctx, log)
		return last, err
	})
}

func checkLog(id string) error { return checkName("log id", id) }

type logLine struct {
	seq  uint64
	text []byte
}

func splitLines(batch Batch) (lines []logLine, damaged int, err error) {
	if err := checkLog(batch.Log); err != nil {
		return nil, 0, err
	} else if len(batch.Node) > maxName || len(batch.Domain) > maxName {
		return nil, 0, fmt.Errorf("%w batch: a node's or domain's name is over %d bytes", ErrInvalid, maxName)
	}
	var last uint64
	for text := range bytes.Lines(batch.Lines) {
		e, err := viewlog.Decode(text)
		switch {
		case err != nil && newer(text):
			return nil, 0, fmt.Errorf("%w batch: %w", ErrInvalid, err)
		case err != nil || e.Seq == 0 || len(text) > maxLine:
			damaged++
		case e.Log != batch.Log:
			return nil, 0, fmt.Errorf("%w batch: it is of log %s but has a line of log %.64q; send each log apart", ErrInvalid, batch.Log, e.Log)
		case e.Seq > last:
			last = e.Seq
			lines = append(lines, logLine{e.Seq, bytes.TrimSuffix(text, []byte("\n"))})
		}
	}
	return lines, damaged, nil
}

// newer tells a line that an upgrade could read, which must not be skipped, from a damaged one.
func newer(line []byte) bool {
	var head struct{ V int }
	return json.Unmarshal(line, &head) == nil && head.V > viewlog.Version
}

// appendChunk stores one message of new lines, and returns the log's highest seq.
//
// The message is taken only if the one that it was trimmed against is still the
// last of its subject. So of two senders, or of a request that timed out and its
// repeat, one wins, and the other trims again.
func (b *Bus) appendChunk(ctx context.Context, batch Batch, lines []logLine) (uint64, error) {
	last, sequence, err := b.tip(ctx, batch.Log)
	if err != nil {
		return 0, err
	}
	batch.Lines = nil
	for _, line := range lines {
		if line.seq <= last {
			continue
		} else if len(batch.Lines)+len(line.text) >= maxChunk {
			break
		}
		if batch.Lines == nil {
			batch.First = line.seq
		}
		batch.Last, batch.Lines = line.seq, append(append(batch.Lines, line.text...), '\n')
	}
	if batch.Lines == nil {
		return last, nil
	}
	_, err = b.js.Publish(ctx, logSubject+batch.Log, b.pack(batch), jetstream.WithExpectLastSequencePerSubject(sequence))
	if lostRace(err) {
		err = errAgain
	}
	return batch.Last, err
}

// tip returns a log's highest seq, and the stream sequence of its last message.
// The mark answers for a log whose messages have all expired.
func (b *Bus) tip(ctx context.Context, log string) (last, sequence uint64, err error) {
	msg, err := b.events.GetLastMsgForSubject(ctx, logSubject+log)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		_, err = b.marks.find(ctx, log, &last)
		return last, 0, err
	} else if err != nil {
		return 0, 0, err
	}
	batch, _, err := unpackHead(msg.Data)
	return batch.Last, msg.Sequence, err
}

func (b *Bus) raiseMark(ctx context.Context, log string, last uint64) error {
	for {
		var mark uint64
		revision, err := b.marks.get(ctx, log, &mark)
		if err != nil && !errors.Is(err, ErrNotFound) {
			return err
		} else if mark >= last {
			return nil
		}
		if _, err := b.marks.swap(ctx, log, revision, last); !errors.Is(err, ErrConflict) {
			return err
		}
	}
}

type batchHead struct {
	Version int `json:"v"`
	Batch
}

// pack gives a line of JSON, then the lines as a Zstandard frame.
func (b *Bus) pack(batch Batch) []byte {
	head, _ := json.Marshal(batchHead{version, batch}) // strings and numbers cannot fail
	return b.packer.EncodeAll(batch.Lines, append(head, '\n'))
}

func unpackHead(data []byte) (_ Batch, frame []byte, _ error) {
	line, frame, _ := bytes.Cut(data, []byte("\n"))
	var head batchHead
	if err := json.Unmarshal(line, &head); err != nil {
		return Batch{}, nil, fmt.Errorf("not a batch of events: %w", err)
	}
	return head.Batch, frame, checkVersion("a batch of events", head.Version)
}

func (b *Bus) unpack(data []byte) (Batch, error) {
	batch, frame, err := unpackHead(data)
	if err == nil {
		batch.Lines, err = b.unpacker.DecodeAll(frame, nil)
	}
	return batch, err
}
