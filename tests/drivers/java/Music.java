// An application of the official Java client, on the database that music.sql describes.

import com.google.cloud.ByteArray;
import com.google.cloud.Date;
import com.google.cloud.Timestamp;
import com.google.cloud.spanner.*;
import com.google.rpc.Code;
import java.math.BigDecimal;
import java.util.*;
import java.util.concurrent.*;
import java.util.function.Function;

public class Music {
  static final DatabaseId ID = DatabaseId.of("default", "default", "music");
  static Spanner spanner;
  static DatabaseClient client;

  public static void main(String[] arguments) throws Exception {
    try (var opened = SpannerOptions.newBuilder().setProjectId("default").build().getService()) {
      spanner = opened;
      client = spanner.getDatabaseClient(ID);
      for (var method : Music.class.getDeclaredMethods()) {
        if (method.getName().startsWith("test")) {
          reset();
          method.invoke(null);
          System.out.println("passed " + method.getName());
        }
      }
    }
  }

  static void reset() {
    client.write(
        List.of(
            Mutation.delete("Singers", KeySet.all()),
            singer(1, "Nina").build(),
            singer(2, "Etta").build(),
            album(1, 1).set("Title").to("Blue").build(),
            album(1, 2).set("Title").to("Wild").build()));
  }

  static Mutation.WriteBuilder singer(long id, String name) {
    return Mutation.newInsertBuilder("Singers").set("Id").to(id).set("Name").to(name);
  }

  static Mutation.WriteBuilder album(long id, long number) {
    return Mutation.newInsertOrUpdateBuilder("Albums").set("Id").to(id).set("Number").to(number);
  }

  static <T> List<T> rows(ResultSet results, Function<ResultSet, T> convert) {
    try (results) {
      var rows = new ArrayList<T>();
      while (results.next()) rows.add(convert.apply(results));
      return rows;
    }
  }

  static List<Long> numbers(ReadContext reader, String sql) {
    return rows(reader.executeQuery(Statement.of(sql)), row -> row.getLong(0));
  }

  static void expect(Object wanted, Object found) {
    if (!wanted.equals(found)) throw new AssertionError("wanted " + wanted + ", found " + found);
  }

  static ErrorCode refusal(Mutation.WriteBuilder mutation) {
    try {
      client.write(List.of(mutation.build()));
    } catch (SpannerException error) {
      return error.getErrorCode();
    }
    throw new AssertionError("it was accepted");
  }

  static void testTheDialectIsFound() {
    expect(Dialect.GOOGLE_STANDARD_SQL, client.getDialect());
  }

  static void testARowRoundTripsInChunks() {
    var photo = new byte[3 << 20];
    new Random(1).nextBytes(photo);
    var miriam =
        singer(3, "Miriam")
            .set("Born").to(Date.parseDate("1932-03-04"))
            .set("Fee").to(new BigDecimal("1.25"))
            .set("Tags").toStringArray(Arrays.asList("jazz", null))
            .set("Profile").to(Value.json("{\"from\":\"Prospect\"}"))
            .set("Photo").to(ByteArray.copyFrom(photo))
            .set("Changed").to(Value.COMMIT_TIMESTAMP)
            .build();
    Timestamp committed = client.writeAtLeastOnce(List.of(miriam));
    var query = Statement.newBuilder("SELECT * FROM Singers WHERE Id = @id").bind("id").to(3);
    var results = client.singleUse().executeQuery(query.build());
    var row = rows(results, ResultSet::getCurrentRowAsStruct).get(0);
    for (var column : List.of("Born", "Fee", "Tags", "Profile", "Photo")) {
      expect(miriam.asMap().get(column), row.getValue(column));
    }
    expect(committed, row.getTimestamp("Changed"));
  }

  static void testALongResultStreamsAndCanBeAbandoned() {
    var sql = "SELECT n, REPEAT('x', 2000) FROM UNNEST(GENERATE_ARRAY(1, 8000)) AS n";
    try (var abandoned = client.singleUse().executeQuery(Statement.of(sql))) {
      expect(true, abandoned.next());
    }
    expect(8000 * 8001L / 2, numbers(client.singleUse(), sql).stream().reduce(0L, Long::sum));
  }

  static void testReadsInThePastAndThroughAnIndex() {
    var before = client.write(List.of(singer(3, "Abbey").build()));
    client.write(List.of(singer(4, "Odetta").build()));
    try (var past = client.readOnlyTransaction(TimestampBound.ofReadTimestamp(before))) {
      var found = past.readUsingIndex("Singers", "SingersByName", KeySet.all(), List.of("Id"));
      expect(List.of(3L, 2L, 1L), rows(found, row -> row.getLong(0)));
    }
  }

  static void testContendingTransactionsLoseNoUpdate() throws Exception {
    Callable<Void> sell =
        () ->
            client.readWriteTransaction().run(transaction -> {
              long sold = transaction.readRow("Albums", Key.of(1, 1), List.of("Sold")).getLong(0);
              transaction.buffer(album(1, 1).set("Sold").to(sold + 1).build());
              return null;
            });
    var pool = Executors.newFixedThreadPool(8);
    try {
      for (var sale : pool.invokeAll(Collections.nCopies(8, sell))) sale.get();
    } finally {
      pool.shutdown();
    }
    expect(List.of(8L), numbers(client.singleUse(), "SELECT SUM(Sold) FROM Albums"));
  }

  static void testBatchDmlAndThenReturn() {
    var runner = client.readWriteTransaction(Options.commitStats());
    runner.run(transaction -> {
      long[] counts =
          transaction.batchUpdate(
              List.of(
                  Statement.of("UPDATE Albums SET Sold = 5 WHERE Id = 1"),
                  Statement.of("DELETE FROM Albums WHERE Number = 2")));
      expect("[2, 1]", Arrays.toString(counts));
      var sale = "UPDATE Albums SET Sold = Sold + 1 WHERE TRUE THEN RETURN Sold";
      expect(List.of(6L), numbers(transaction, sale));
      return null;
    });
    expect(true, runner.getCommitResponse().getCommitStats().getMutationCount() > 3);
  }

  static void testErrorsHaveSpannersCodes() {
    expect(ErrorCode.ALREADY_EXISTS, refusal(singer(3, "Nina")));
    expect(ErrorCode.FAILED_PRECONDITION, refusal(singer(3, null)));
    expect(ErrorCode.NOT_FOUND, refusal(album(9, 1)));
    expect(ErrorCode.OUT_OF_RANGE, refusal(album(1, 1).set("Sold").to(-1)));
  }

  static void testPartitionedDmlAndQueries() {
    var update = Statement.of("UPDATE Albums SET Sold = Number * 10 WHERE TRUE");
    expect(2L, client.executePartitionedUpdate(update));
    var sold = new ArrayList<Long>();
    try (var batch = spanner.getBatchClient(ID).batchReadOnlyTransaction(TimestampBound.strong())) {
      var query = Statement.of("SELECT Sold FROM Albums");
      for (var part : batch.partitionQuery(PartitionOptions.getDefaultInstance(), query)) {
        sold.addAll(rows(batch.execute(part), row -> row.getLong(0)));
      }
    }
    expect(List.of(10L, 20L), sold);
  }

  static void testBatchWriteAnswersForEachGroup() {
    var fresh = MutationGroup.of(singer(3, "Odetta").build());
    var taken = MutationGroup.of(singer(1, "Abbey").build());
    var codes = new TreeMap<Integer, Integer>();
    for (var answer : client.batchWriteAtLeastOnce(List.of(fresh, taken))) {
      answer.getIndexesList().forEach(index -> codes.put(index, answer.getStatus().getCode()));
    }
    expect(Map.of(0, Code.OK_VALUE, 1, Code.ALREADY_EXISTS_VALUE), codes);
  }

  static void testAViewIsCreatedReadAndListed() throws Exception {
    var view = "CREATE VIEW Ids SQL SECURITY INVOKER AS SELECT Singers.Id FROM Singers";
    try (var admin = spanner.createDatabaseAdminClient()) {
      admin.updateDatabaseDdlAsync(ID.getName(), List.of(view)).get();
      expect(true, admin.getDatabaseDdl(ID.getName()).getStatementsList().contains(view));
    }
    expect(List.of(2L), numbers(client.singleUse(), "SELECT MAX(Id) FROM Ids"));
  }
}
