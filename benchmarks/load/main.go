// Sends gRPC requests made from templates, at a fixed rate or from a fixed number of callers, to
// any server. Its orders are JSON on standard input, and its report is JSON on standard output.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

// Each mark in a template becomes a key's digits: the call's first key, then one Stride more.
var mark = []byte("@@@@@@@@")

const tick = 100 * time.Millisecond

// Past this the generator itself falls behind, and its calls expire before they are sent.
const maxOutstanding = 15_000

type phase struct {
	Seconds       float64
	Rate, Callers int
}

type orders struct {
	Endpoints    []string
	Method       string
	Templates    [][]byte
	Keys, Stride int
	// With Calls, it sends that many, whose first keys run from First by Step. Otherwise at random.
	Calls, First, Step int
	DeadlineMs         int
	Phases             []phase
}

type report struct {
	Ticks            []map[string]int // How many calls ended in each status.
	MedianMs         float64
	SmallestResponse int
	FirstError       string
}

type asBytes struct{}

func (asBytes) Name() string                        { return "proto" }
func (asBytes) Marshal(request any) ([]byte, error) { return request.([]byte), nil }
func (asBytes) Unmarshal(message []byte, size any) error {
	*size.(*int) += len(message)
	return nil
}

type load struct {
	orders
	report
	connections []*grpc.ClientConn
	began       time.Time
	sent        atomic.Int64
	outstanding atomic.Int64
	running     sync.WaitGroup
	lock        sync.Mutex
	latencies   []time.Duration
}

func (l *load) request(number int) []byte {
	request := slices.Clone(l.Templates[rand.IntN(len(l.Templates))])
	key := l.First + number*l.Step
	if l.Calls == 0 {
		key = rand.IntN(max(l.Keys, 1))
	}
	for rest := request; ; key += l.Stride {
		at := bytes.Index(rest, mark)
		if at < 0 {
			return request
		}
		for place, digits := len(mark)-1, key; place >= 0; place, digits = place-1, digits/10 {
			rest[at+place] = byte('0' + digits%10)
		}
		rest = rest[at+len(mark):]
	}
}

// Returns the size of all the responses.
func (l *load) exchange(number int) (size int, err error) {
	limited, cancel := context.WithTimeout(context.Background(), time.Duration(l.DeadlineMs)*time.Millisecond)
	defer cancel()
	connection := l.connections[number%len(l.connections)]
	kind := &grpc.StreamDesc{ServerStreams: true}
	stream, err := connection.NewStream(limited, kind, l.Method, grpc.ForceCodec(asBytes{}))
	if err != nil {
		return 0, err
	}
	_ = stream.SendMsg(l.request(number)) // RecvMsg gives the reason for any failure.
	for err == nil {
		err = stream.RecvMsg(&size)
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return size, err
}

// Returns whether there are more to send.
func (l *load) call() bool {
	number := int(l.sent.Add(1)) - 1
	if l.Calls > 0 && number >= l.Calls {
		return false
	}
	began := time.Now()
	size, err := l.exchange(number)
	l.lock.Lock()
	defer l.lock.Unlock()
	at := int(time.Since(l.began) / tick)
	for len(l.Ticks) <= at {
		l.Ticks = append(l.Ticks, map[string]int{})
	}
	l.Ticks[at][status.Code(err).String()]++
	if err == nil {
		if len(l.latencies) == 0 || size < l.SmallestResponse {
			l.SmallestResponse = size
		}
		l.latencies = append(l.latencies, time.Since(began))
	} else if l.FirstError == "" {
		l.FirstError = err.Error()
	}
	return true
}

func (l *load) run(p phase) {
	began := time.Now()
	goesOn := func() bool { return time.Since(began).Seconds() < p.Seconds }
	for range p.Callers {
		l.running.Go(func() {
			for goesOn() && l.call() {
			}
		})
	}
	for started := 0; l.Calls == 0 && goesOn(); time.Sleep(2 * time.Millisecond) {
		for due := int(time.Since(began).Seconds() * float64(p.Rate)); started < due && goesOn(); started++ {
			if l.outstanding.Load() < maxOutstanding {
				l.outstanding.Add(1)
				l.running.Go(func() { l.call(); l.outstanding.Add(-1) })
			}
		}
	}
}

func main() {
	debug.SetGCPercent(800)
	var l load
	if err := json.NewDecoder(os.Stdin).Decode(&l.orders); err != nil {
		log.Fatal(err)
	}
	for _, endpoint := range l.Endpoints {
		connection, err := grpc.NewClient("passthrough:///"+endpoint,
			grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
			grpc.WithStaticStreamWindowSize(16<<20), grpc.WithStaticConnWindowSize(16<<20))
		if err != nil {
			log.Fatal(err)
		}
		l.connections = append(l.connections, connection)
	}
	l.began = time.Now()
	for _, each := range l.Phases {
		l.run(each)
	}
	l.running.Wait()
	if slices.Sort(l.latencies); len(l.latencies) > 0 {
		l.MedianMs = l.latencies[len(l.latencies)/2].Seconds() * 1e3
	}
	if err := json.NewEncoder(os.Stdout).Encode(l.report); err != nil {
		log.Fatal(err)
	}
}
