// An application of the official Node client, on the database that music.sql describes.
'use strict';

const assert = require('node:assert/strict');
const {after, beforeEach, test} = require('node:test');
const {MutationGroup, Spanner} = require('@google-cloud/spanner');

const [NOT_FOUND, ALREADY_EXISTS, FAILED_PRECONDITION, OUT_OF_RANGE] = [5, 6, 9, 11];

const spanner = new Spanner({projectId: 'default', disableBuiltInMetrics: true});
const database = spanner.instance('default').database('music');
const [singers, albums] = [database.table('Singers'), database.table('Albums')];

async function query(sql, params) {
  const [rows] = await database.run({sql, params, json: true});
  return rows;
}

function transact(work) {
  return database.runTransactionAsync(async transaction => {
    await work(transaction);
    const [response] = await transaction.commit({returnCommitStats: true});
    return response;
  });
}

beforeEach(() =>
  transact(async transaction => {
    await transaction.runUpdate('DELETE FROM Singers WHERE TRUE');
    transaction.insert('Singers', [
      {Id: 1, Name: 'Nina'},
      {Id: 2, Name: 'Etta'},
    ]);
    transaction.insert('Albums', [
      {Id: 1, Number: 1, Title: 'Blue'},
      {Id: 1, Number: 2, Title: 'Wild'},
    ]);
  }),
);

after(async () => {
  await database.close();
  await spanner.close();
});

test('a row round-trips in chunks', async () => {
  const photo = Buffer.alloc(3 << 20, 'é\0');
  const [{commitTimestamp}] = await singers.insert({
    Id: 3,
    Name: 'Miriam',
    Born: '1932-03-04',
    Fee: Spanner.numeric('1.25'),
    Tags: ['jazz', null],
    Profile: {from: 'Prospect'},
    Photo: photo,
    Changed: Spanner.COMMIT_TIMESTAMP,
  });
  const [row] = await query('SELECT * FROM Singers WHERE Id = @id', {id: 3});
  assert.deepEqual(
    [row.Born.toJSON(), row.Fee.value, row.Tags, row.Profile, row.Initial],
    ['1932-03-04', '1.25', ['jazz', null], {from: 'Prospect'}, 'M'],
  );
  assert.ok(row.Photo.equals(photo));
  assert.equal(row.Changed.toStruct().nanos, commitTimestamp.nanos);
});

test('joins, structs and parameters', async () => {
  const rows = await query(
    `SELECT s.Name, COUNT(a.Number) AS Albums,
            ARRAY(SELECT AS STRUCT Title FROM Albums WHERE Title = @album.title) AS Found
     FROM Singers s LEFT JOIN Albums a USING (Id)
     WHERE s.Id IN UNNEST(@ids) GROUP BY s.Name ORDER BY Albums DESC`,
    {ids: [1, 2], album: Spanner.struct({title: 'Wild'})},
  );
  assert.deepEqual(rows, [
    {Name: 'Nina', Albums: 2, Found: [{Title: 'Wild'}]},
    {Name: 'Etta', Albums: 0, Found: [{Title: 'Wild'}]},
  ]);
});

test('a long result streams', async () => {
  const sql = "SELECT n, REPEAT('x', 2000) FROM UNNEST(GENERATE_ARRAY(1, 8000)) AS n";
  let expected = 1;
  for await (const row of database.runStream(sql)) {
    assert.equal(row.toJSON().n, expected++);
  }
  assert.equal(expected, 8001);
});

test('reading through an index', async () => {
  const [rows] = await singers.read({index: 'SingersByName', columns: ['Id'], json: true});
  assert.deepEqual(rows, [{Id: 2}, {Id: 1}]);
});

test('contending transactions lose no update', async () => {
  const sell = async transaction => {
    const read = {keys: [[1, 1]], columns: ['Sold'], json: true};
    const [[{Sold}]] = await transaction.read('Albums', read);
    transaction.update('Albums', {Id: 1, Number: 1, Sold: Sold + 1});
  };
  await Promise.all(Array.from({length: 8}, () => transact(sell)));
  assert.deepEqual(await query('SELECT SUM(Sold) AS Sold FROM Albums'), [{Sold: 8}]);
});

test('batch DML, THEN RETURN and commit stats', async () => {
  const {commitStats} = await transact(async transaction => {
    const [counts] = await transaction.batchUpdate([
      'UPDATE Albums SET Sold = 5 WHERE Id = 1',
      'DELETE FROM Albums WHERE Number = 2',
    ]);
    assert.deepEqual(counts, [2, 1]);
    const sql = "INSERT INTO Singers (Id, Name) VALUES (3, 'Odetta') THEN RETURN Initial";
    const [rows, stats] = await transaction.run({sql, json: true});
    assert.deepEqual([rows, Number(stats.rowCountExact)], [[{Initial: 'O'}], 1]);
  });
  assert.ok(Number(commitStats.mutationCount) > 3);
});

test("errors have Spanner's codes", async () => {
  await assert.rejects(singers.insert({Id: 3, Name: 'Nina'}), {code: ALREADY_EXISTS});
  await assert.rejects(singers.insert({Id: 4}), {code: FAILED_PRECONDITION});
  await assert.rejects(albums.insert({Id: 9, Number: 1}), {code: NOT_FOUND});
  await assert.rejects(albums.update({Id: 1, Number: 1, Sold: -1}), {code: OUT_OF_RANGE});
});

test('partitioned DML and queries', async () => {
  const update = 'UPDATE Albums SET Sold = Number * 10 WHERE TRUE';
  assert.deepEqual(await database.runPartitionedUpdate(update), [2]);

  const [batch] = await database.createBatchTransaction();
  const [partitions] = await batch.createQueryPartitions({sql: 'SELECT Sold FROM Albums'});
  const results = await Promise.all(partitions.map(partition => batch.execute(partition)));
  batch.end();
  assert.deepEqual(
    results.flatMap(([rows]) => rows.map(row => row.toJSON().Sold)),
    [10, 20],
  );
});

test('BatchWrite answers for each group', async () => {
  const groups = [3, 1].map(Id => {
    const group = new MutationGroup();
    group.insert('Singers', {Id, Name: `Singer ${Id}`});
    return group;
  });
  const outcomes = [];
  for await (const {indexes, status} of database.batchWriteAtLeastOnce(groups)) {
    indexes.forEach(index => (outcomes[index] = status.code));
  }
  assert.deepEqual(outcomes, [0, ALREADY_EXISTS]);
});

test('a view is created, read and listed', async () => {
  const [operation] = await database.updateSchema(
    'CREATE VIEW Names SQL SECURITY INVOKER AS SELECT Singers.Name FROM Singers',
  );
  await operation.promise();
  assert.deepEqual(await query('SELECT MIN(Name) AS Name FROM Names'), [{Name: 'Etta'}]);
  const [statements] = await database.getSchema();
  assert.ok(statements.some(statement => statement.startsWith('CREATE VIEW Names')));
});
