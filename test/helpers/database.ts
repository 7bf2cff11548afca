import type { Connection } from 'mysql2/promise';
import { onTestFinished } from 'vitest';
import type { SourceHandle } from '../servers/index.js';

/** Creates a database, and returns an administrator's connection to it that ends with the running test. */
export async function createDatabase(
  source: SourceHandle,
  database: string,
  whenFinished = onTestFinished,
): Promise<Connection> {
  const connection = await source.connect();
  whenFinished(() => connection.destroy());
  await connection.query('CREATE DATABASE ?? CHARACTER SET utf8mb4; USE ??', [database, database]);
  return connection;
}
