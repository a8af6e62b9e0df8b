// Sends ready-made gRPC requests at a fixed rate, or from a fixed number of callers, and prints
// how many ended in each status in each second. Its orders are JSON on standard input.
package main

import (
	"context"
	"encoding/json"
	"log"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

type phase struct {
	Seconds, Rate, Callers int
}

type orders struct {
	Endpoints  []string
	Method     string
	Requests   [][]byte
	DeadlineMs int
	Phases     []phase
}

type asBytes struct{}

func (asBytes) Marshal(request any) ([]byte, error) { return request.([]byte), nil }
func (asBytes) Unmarshal([]byte, any) error         { return nil }
func (asBytes) Name() string                        { return "proto" }

type load struct {
	orders
	connections []*grpc.ClientConn
	began       time.Time
	sent        atomic.Int64
	running     sync.WaitGroup
	lock        sync.Mutex
	endings     []map[string]int
}

func (l *load) call() {
	number := int(l.sent.Add(1))
	deadline := time.Duration(l.DeadlineMs) * time.Millisecond
	limited, cancel := context.WithTimeout(context.Background(), deadline)
	defer cancel()
	connection, request := l.connections[number%len(l.connections)], l.Requests[number%len(l.Requests)]
	err := connection.Invoke(limited, l.Method, request, nil, grpc.ForceCodec(asBytes{}))
	l.lock.Lock()
	defer l.lock.Unlock()
	second := int(time.Since(l.began).Seconds())
	for len(l.endings) <= second {
		l.endings = append(l.endings, map[string]int{})
	}
	l.endings[second][status.Code(err).String()]++
}

func (l *load) run(p phase) {
	began := time.Now()
	goesOn := func() bool { return time.Since(began).Seconds() < float64(p.Seconds) }
	for range p.Callers {
		l.running.Go(func() {
			for goesOn() {
				l.call()
			}
		})
	}
	for started := 0; goesOn(); time.Sleep(2 * time.Millisecond) {
		for due := int(time.Since(began).Seconds() * float64(p.Rate)); started < due; started++ {
			l.running.Go(l.call)
		}
	}
}

func main() {
	var l load
	if err := json.NewDecoder(os.Stdin).Decode(&l.orders); err != nil {
		log.Fatal(err)
	}
	for _, endpoint := range l.Endpoints {
		plain := grpc.WithTransportCredentials(insecure.NewCredentials())
		connection, err := grpc.NewClient("passthrough:///"+endpoint, plain, grpc.WithNoProxy())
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
	if err := json.NewEncoder(os.Stdout).Encode(l.endings); err != nil {
		log.Fatal(err)
	}
}
