-- The schema that the Go, Java and Node programs work on.

CREATE TABLE Singers (
  Id INT64 NOT NULL,
  Name STRING(100) NOT NULL,
  Born DATE,
  Fee NUMERIC,
  Tags ARRAY<STRING(MAX)>,
  Profile JSON,
  Photo BYTES(MAX),
  Initial STRING(1) AS (SUBSTR(Name, 1, 1)) STORED,
  Changed TIMESTAMP OPTIONS (allow_commit_timestamp = true),
) PRIMARY KEY (Id);

CREATE UNIQUE INDEX SingersByName ON Singers (Name) STORING (Born);

CREATE TABLE Albums (
  Id INT64 NOT NULL,
  Number INT64 NOT NULL,
  Title STRING(MAX),
  Sold INT64 NOT NULL DEFAULT (0),
  CONSTRAINT NotNegative CHECK (Sold >= 0),
) PRIMARY KEY (Id, Number), INTERLEAVE IN PARENT Singers ON DELETE CASCADE;
