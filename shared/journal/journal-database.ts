import { hasCode } from '../common/gateway-error';
import { Database } from '../database/database';
import { ADDITIONS, JOURNAL_SCHEMA } from './migrations';

/** The journal's database, which has its `ADDITIONS` before it answers a query. */
export class JournalDatabase extends Database {
  private hasAdditions = false;

  constructor(url: string) {
    super(url, JOURNAL_SCHEMA);
  }

  override async query<Row extends object>(
    sql: string,
    values: unknown[],
    signal?: AbortSignal,
  ): Promise<Row[]> {
    if (!this.hasAdditions) await this.add(signal);
    try {
      return await super.query<Row>(sql, values, signal);
    } catch (error) {
      // A column is missing if the database was restored or made anew.
      if (hasCode(error, 'config')) this.hasAdditions = false;
      throw error;
    }
  }

  private async add(signal?: AbortSignal): Promise<void> {
    const columns = await super.query<{ attname: string }>(
      `select attname from pg_attribute where attrelid = 'journal_step'::regclass`,
      [],
      signal,
    );
    for (const [column, statements] of Object.entries(ADDITIONS)) {
      // One message is one transaction, so instances that start together take turns.
      if (!columns.some(({ attname }) => attname === column))
        await super.query(`select pg_advisory_xact_lock(${JOURNAL_SCHEMA.lock}); ${statements}`, [], signal);
    }
    this.hasAdditions = true;
  }
}
