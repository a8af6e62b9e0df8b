// An application of the official Go client, on the database that music.sql describes.
package music

import (
	"bytes"
	"context"
	"math/big"
	"reflect"
	"sync"
	"testing"
	"time"

	"cloud.google.com/go/civil"
	"cloud.google.com/go/spanner"
	admin "cloud.google.com/go/spanner/admin/database/apiv1"
	"cloud.google.com/go/spanner/admin/database/apiv1/databasepb"
	"cloud.google.com/go/spanner/apiv1/spannerpb"
	"google.golang.org/grpc/codes"
)

const database = "projects/default/instances/default/databases/music"

var ctx = context.Background()

type singer struct {
	Id      int64
	Name    string
	Born    civil.Date
	Fee     big.Rat
	Tags    []string
	Profile spanner.NullJSON
	Photo   []byte
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func equal(t *testing.T, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func column[T any](rows *spanner.RowIterator) []T {
	var values []T
	must(0, rows.Do(func(row *spanner.Row) error {
		values = append(values, *new(T))
		return row.Column(0, &values[len(values)-1])
	}))
	return values
}

func query[T any](client *spanner.Client, sql string) []T {
	return column[T](client.Single().Query(ctx, spanner.NewStatement(sql)))
}

func newSinger(id int64, name string) *spanner.Mutation {
	return spanner.Insert("Singers", []string{"Id", "Name"}, []any{id, name})
}

// connect leaves the database with two singers, and two albums by the first.
func connect(t *testing.T) *spanner.Client {
	config := spanner.ClientConfig{DisableNativeMetrics: true}
	client := must(spanner.NewClientWithConfig(ctx, database, config))
	t.Cleanup(client.Close)
	album := []string{"Id", "Number", "Title"}
	must(client.Apply(ctx, []*spanner.Mutation{
		spanner.Delete("Singers", spanner.AllKeys()),
		newSinger(1, "Nina"),
		newSinger(2, "Etta"),
		spanner.Insert("Albums", album, []any{1, 1, "Blue"}),
		spanner.Insert("Albums", album, []any{1, 2, "Wild"}),
	}))
	return client
}

func TestAStructRoundTripsInChunks(t *testing.T) {
	client := connect(t)
	want := singer{
		3, "Miriam", civil.Date{Year: 1932, Month: 3, Day: 4}, *big.NewRat(5, 4), []string{"jazz", ""},
		spanner.NullJSON{Value: map[string]any{"from": "Prospect"}, Valid: true},
		bytes.Repeat([]byte{0, 255, 7}, 1<<20),
	}
	committed := must(client.Apply(ctx, []*spanner.Mutation{
		must(spanner.InsertStruct("Singers", &want)),
		spanner.Update("Singers", []string{"Id", "Changed"}, []any{3, spanner.CommitTimestamp}),
	}))
	var got singer
	columns := []string{"Id", "Name", "Born", "Fee", "Tags", "Profile", "Photo"}
	must(0, must(client.Single().ReadRow(ctx, "Singers", spanner.Key{3}, columns)).ToStruct(&got))
	equal(t, got.Fee.Cmp(&want.Fee), 0)
	got.Fee = want.Fee
	equal(t, reflect.DeepEqual(got, want), true)
	changed := query[time.Time](client, "SELECT Changed FROM Singers WHERE Id = 3")
	equal(t, changed[0].Equal(committed), true)
}

func TestJoinsAndStructs(t *testing.T) {
	client := connect(t)
	equal(t, query[string](client, `
		SELECT CONCAT(s.Initial, CAST(COUNT(a.Number) AS STRING))
		FROM Singers s LEFT JOIN Albums a USING (Id) GROUP BY s.Initial ORDER BY s.Initial`),
		[]string{"E0", "N2"})

	type album struct {
		Number int64
		Title  string
	}
	statement := spanner.Statement{
		SQL: `SELECT ARRAY(SELECT AS STRUCT Number, Title FROM Albums a WHERE a.Id = s.Id
		                   AND STRUCT<Number INT64, Title STRING>(Number, Title) IN UNNEST(@wanted))
		      FROM Singers s WHERE Name = @name`,
		Params: map[string]any{"name": "Nina", "wanted": []album{{2, "Wild"}, {9, "None"}}},
	}
	equal(t, column[[]*album](client.Single().Query(ctx, statement)), [][]*album{{{2, "Wild"}}})
}

func TestReadingThroughAnIndex(t *testing.T) {
	snapshot := connect(t).Single()
	rows := snapshot.ReadUsingIndex(ctx, "Singers", "SingersByName", spanner.AllKeys(), []string{"Id"})
	equal(t, column[int64](rows), []int64{2, 1})
}

func TestContendingTransactionsLoseNoUpdate(t *testing.T) {
	client := connect(t)
	sell := func(ctx context.Context, transaction *spanner.ReadWriteTransaction) error {
		row, err := transaction.ReadRow(ctx, "Albums", spanner.Key{1, 1}, []string{"Sold"})
		if err != nil {
			return err
		}
		var sold int64
		must(0, row.Columns(&sold))
		_, err = transaction.Update(ctx, spanner.Statement{
			SQL:    "UPDATE Albums SET Sold = @sold WHERE Id = 1 AND Number = 1",
			Params: map[string]any{"sold": sold + 1},
		})
		return err
	}
	var sellers sync.WaitGroup
	for range 8 {
		sellers.Go(func() { must(client.ReadWriteTransaction(ctx, sell)) })
	}
	sellers.Wait()
	equal(t, query[int64](client, "SELECT SUM(Sold) FROM Albums"), []int64{8})
}

func TestBatchDmlThenReturnAndCommitStats(t *testing.T) {
	work := func(ctx context.Context, transaction *spanner.ReadWriteTransaction) error {
		equal(t, must(transaction.BatchUpdate(ctx, []spanner.Statement{
			{SQL: "UPDATE Albums SET Sold = 5 WHERE Id = 1"},
			{SQL: "DELETE FROM Albums WHERE Number = 2"},
		})), []int64{2, 1})
		rows := transaction.Query(ctx, spanner.NewStatement(
			"INSERT INTO Singers (Id, Name) VALUES (3, 'Odetta') THEN RETURN Initial"))
		equal(t, column[string](rows), []string{"O"})
		equal(t, rows.RowCount, int64(1))
		return nil
	}
	options := spanner.TransactionOptions{CommitOptions: spanner.CommitOptions{ReturnCommitStats: true}}
	response := must(connect(t).ReadWriteTransactionWithOptions(ctx, work, options))
	equal(t, response.CommitStats.MutationCount > 3, true)
}

func TestErrorsHaveSpannersCodes(t *testing.T) {
	client := connect(t)
	album := []string{"Id", "Number", "Sold"}
	for code, mutation := range map[codes.Code]*spanner.Mutation{
		codes.AlreadyExists:      newSinger(3, "Nina"),
		codes.NotFound:           spanner.Insert("Albums", album, []any{9, 1, 0}),
		codes.OutOfRange:         spanner.Update("Albums", album, []any{1, 1, -1}),
		codes.FailedPrecondition: spanner.Insert("Singers", []string{"Id"}, []any{4}),
	} {
		_, err := client.Apply(ctx, []*spanner.Mutation{mutation})
		equal(t, spanner.ErrCode(err), code)
	}
}

func TestPartitionedDmlAndQueries(t *testing.T) {
	client := connect(t)
	update := spanner.NewStatement("UPDATE Albums SET Sold = Number * 10 WHERE TRUE")
	equal(t, must(client.PartitionedUpdate(ctx, update)), int64(2))

	batch := must(client.BatchReadOnlyTransaction(ctx, spanner.StrongRead()))
	defer batch.Cleanup(ctx)
	var sold []int64
	statement := spanner.NewStatement("SELECT Sold FROM Albums")
	for _, partition := range must(batch.PartitionQuery(ctx, statement, spanner.PartitionOptions{})) {
		sold = append(sold, column[int64](batch.Execute(ctx, partition))...)
	}
	equal(t, sold, []int64{10, 20})
}

func TestBatchWriteAnswersForEachGroup(t *testing.T) {
	outcomes := map[int32]codes.Code{}
	must(0, connect(t).BatchWrite(ctx, []*spanner.MutationGroup{
		{Mutations: []*spanner.Mutation{newSinger(3, "Odetta")}},
		{Mutations: []*spanner.Mutation{newSinger(1, "Again")}},
	}).Do(func(response *spannerpb.BatchWriteResponse) error {
		for _, index := range response.Indexes {
			outcomes[index] = codes.Code(response.Status.Code)
		}
		return nil
	}))
	equal(t, outcomes, map[int32]codes.Code{0: codes.OK, 1: codes.AlreadyExists})
}

func TestPlansAndProfiles(t *testing.T) {
	client := connect(t)
	statement := spanner.NewStatement("SELECT Title FROM Albums WHERE Id = 1")
	equal(t, len(must(client.Single().AnalyzeQuery(ctx, statement)).PlanNodes) > 0, true)
	rows := client.Single().QueryWithStats(ctx, statement)
	equal(t, column[string](rows), []string{"Blue", "Wild"})
	equal(t, rows.QueryStats["rows_returned"], "2")
}

func TestAnIndexIsAddedToRowsThatExist(t *testing.T) {
	client := connect(t)
	administrator := must(admin.NewDatabaseAdminClient(ctx))
	defer administrator.Close()
	must(0, must(administrator.UpdateDatabaseDdl(ctx, &databasepb.UpdateDatabaseDdlRequest{
		Database:   database,
		Statements: []string{"CREATE INDEX AlbumsByTitle ON Albums (Title DESC)"},
	})).Wait(ctx))
	rows := client.Single().ReadUsingIndex(ctx, "Albums", "AlbumsByTitle", spanner.AllKeys(), []string{"Title"})
	equal(t, column[string](rows), []string{"Wild", "Blue"})
}
