import { GatewayError } from '../common/gateway-error';
import type { Call } from '../gateway/call';
import { resend, type Resent } from '../gateway/emit/resend';
import { csvOf, type CsvQuery } from '../journal/csv';
import { nameOfFile, type Reader } from '../journal/files';
import { copyOf, findFile, historyOf, type FileHistory, type Step } from '../journal/history';
import type { Hour, MissedDeadline } from '../journal/overview';
import type { HistoryQuery } from '../journal/query';
import { Search } from '../journal/search';
import { dismiss } from './dismiss';
import type { Gateway } from './gateway';
import { overviewOf, type Overview } from './overview';
import { statusOf, type Status } from './status';

export type { CsvQuery, FileHistory, HistoryQuery, Hour, MissedDeadline, Overview, Resent, Status, Step };

export interface HistoryPage {
  /** The most recent first. */
  files: FileHistory[];
  /** How many match, on all pages. Null if too many would have to be judged. */
  total: number | null;
  next: string | null;
}

/**
 * What an operator asks and does, as plain data. All but `status` need the journal, and fail with `config` without
 * one. An unknown id fails with `not-found`, and other bad input with `bad-message`.
 *
 *     const { files } = await new Operations(gateway).search({ text: 'invoice-123' }, call);
 */
export class Operations {
  constructor(private readonly gateway: Gateway) {}

  /** From the databases alone, so it is quick, and touches no source. */
  async overview({ signal }: Call): Promise<Overview> {
    return overviewOf(this.gateway, await this.reader(), signal);
  }

  async search(query: HistoryQuery, { signal }: Call): Promise<HistoryPage> {
    const reader = await this.reader();
    const search = new Search(reader, query, signal);
    const { files, next } = await search.page(query);
    const total = next === null && !query.before ? files.length : await search.total();
    return { files: files.map((file) => historyOf(file, reader.account)), total, next };
  }

  async *csv(query: CsvQuery, { signal }: Call): AsyncGenerator<string, void> {
    yield* csvOf(await this.reader(), query, signal);
  }

  async timeline(id: string, { signal }: Call): Promise<FileHistory> {
    const reader = await this.reader();
    return historyOf(await findFile(reader, id, signal), reader.account);
  }

  /** Marks a file's troubles as dealt with. Fails with `bad-message` if it has none, or is only parked. */
  async dismiss(id: string, call: Call): Promise<FileHistory> {
    const reader = await this.reader();
    const file = await findFile(reader, id, call.signal);
    await dismiss(this.gateway, reader, file, call);
    return this.timeline(file.id, call);
  }

  /** Lists every source. */
  status({ signal }: Call): Promise<Status> {
    return statusOf(this.gateway, signal);
  }

  /** Fails with `not-found` if the bytes are gone, and with `corrupt` if they have changed. */
  async resend(id: string, call: Call): Promise<Resent> {
    const { gateway } = this;
    const reader = await this.reader();
    const file = await findFile(reader, id, call.signal);
    const name = nameOfFile(file);
    const copy = copyOf(file, reader.account);
    if (!copy) {
      const rule = 'Only a file that an emitter of this account has kept or renamed can be sent again';
      throw new GatewayError('not-found', `the journal knows of no copy of ${name}. ${rule}`);
    }
    const { front, state } = gateway.pollerOf(reader.renamed.get(copy.actor) ?? copy.actor);
    // Reading from a mailbox's server would take a file away.
    const filesystem = copy.details.isInState ? state?.filesystem : !front.config.mailbox && front.source;
    if (!filesystem)
      throw new GatewayError('not-found', `${copy.actor} no longer has the place that kept ${name}`);
    const sender = { bus: gateway.bus, config: front.config, place: await filesystem.get() };
    return gateway.journaled(call, (journaled) => resend(sender, file.id, copy.details, journaled));
  }

  private async reader(): Promise<Reader> {
    const journal = await this.gateway.journal();
    if (!journal) throw new GatewayError('config', 'this needs journal.database, which the config lacks');
    return journal.reader;
  }
}
