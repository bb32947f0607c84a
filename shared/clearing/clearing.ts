import { GatewayError } from '../common/gateway-error';
import type { ClearingConfig, Config } from '../config/config';
import type { Call } from '../gateway/call';
import type { Consumer, UndeliveredFile } from '../gateway/consume/consumer';
import type { Work } from '../gateway/consume/receiver';
import type { XbusClient } from '../xbus/client';
import { Database } from '../database/database';
import { LooseFiles } from './loose-files';
import { CLEARING_SCHEMA } from './migrations';
import { parkFile } from './park';
import type { ClearingParts } from './parts';
import { Store } from './store';
import { answerRequests } from './worker';

/** An instance's parked files. */
export class Clearing implements ClearingParts {
  readonly account: string;
  readonly database: Database;
  private readonly config: ClearingConfig;
  private openStore: Store | undefined;

  constructor(
    { accountName, clearing: config }: Pick<Config, 'accountName' | 'clearing'>,
    private readonly consumers: Consumer[],
    private readonly bus: XbusClient,
  ) {
    this.account = accountName;
    this.config = config;
    this.database = new Database(required(config.database, 'clearing.database'), CLEARING_SCHEMA);
  }

  /** A monitor that does not download needs none. */
  get store(): Store {
    return (this.openStore ??= new Store(required(this.config.store, 'clearing.store')));
  }

  get looseFiles(): LooseFiles {
    return new LooseFiles(this.database, this.store);
  }

  findConsumer(name: string): Consumer | undefined {
    // An item has the name that its consumer had when it was parked.
    const by = (key: 'name' | 'stateName'): Consumer | undefined =>
      this.consumers.find(({ config }) => config[key] === name);
    return by('name') ?? by('stateName');
  }

  consumer(name: string): Consumer {
    return required(this.findConsumer(name), `the consumer ${name}`);
  }

  park(file: UndeliveredFile, call: Call): Promise<number> {
    return parkFile(this, file, call);
  }

  answer(work: Work, call: Call): Promise<void> {
    const actor = required(this.config.worker, 'a file-gateway-clearing actor of kind worker');
    return answerRequests(this, this.bus, actor, work, call);
  }

  async close(): Promise<void> {
    await Promise.all([this.database.close(), this.openStore?.close()]);
  }
}

export function required<T>(setting: T | undefined, what: string): T {
  if (setting === undefined) throw new GatewayError('config', `this needs ${what}, which the config lacks`);
  return setting;
}
