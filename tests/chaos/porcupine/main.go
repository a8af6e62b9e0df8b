// Reads a JSON history of registers, and prints whether Porcupine finds it linearizable.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"math"
	"os"
	"time"

	"github.com/anishathalye/porcupine"
)

// Value is what a read saw, or what a swap left. Zero stands for no row, or no swap.
type operation struct {
	Kind                 string
	Key, Old, New, Value int
	Call, Return         int64
	Known                bool
}

func step(state, input, _ any) (bool, any) {
	held, op := state.(int), input.(operation)
	switch {
	case op.Kind == "read":
		return op.Value == held, held
	case op.Kind == "write":
		return true, op.New
	case held == op.Old:
		return !op.Known || op.Value == op.New, op.New
	default:
		return !op.Known || op.Value == 0, held
	}
}

func byKey(history []porcupine.Operation) (parts [][]porcupine.Operation) {
	found := map[int][]porcupine.Operation{}
	for _, each := range history {
		key := each.Input.(operation).Key
		found[key] = append(found[key], each)
	}
	for _, part := range found {
		parts = append(parts, part)
	}
	return parts
}

func main() {
	var operations []operation
	if err := json.NewDecoder(os.Stdin).Decode(&operations); err != nil {
		log.Fatal(err)
	}
	var history []porcupine.Operation
	for _, op := range operations {
		if !op.Known {
			op.Return = math.MaxInt64
		}
		history = append(history, porcupine.Operation{Input: op, Call: op.Call, Return: op.Return})
	}
	model := porcupine.Model{Partition: byKey, Init: func() any { return 0 }, Step: step}
	fmt.Println(porcupine.CheckOperationsTimeout(model, history, 2*time.Minute))
}
