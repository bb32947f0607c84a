import { GatewayError } from '../common/gateway-error';
import type { Database } from '../database/database';
import { toText } from '../database/text';
import { parseItemId, quoted, type Item } from './item';
import {
  ITEM_COLUMNS,
  itemOf,
  PARKED_COLUMNS,
  parkedOf,
  type ItemRow,
  type Parked,
  type ParkedRow,
} from './rows';

const DEFAULT_LIMIT = 50;
const MAX_LIMIT = 500;
const STATES = new Map([
  ['open', `state <> 'cleared'`],
  ['cleared', `state = 'cleared'`],
  ['all', 'true'],
]);

/** As a person gives it, so numbers may be text. A bad value fails with `bad-message`. */
export interface ListQuery {
  /** `open` (the default), `cleared` or `all`. */
  state?: string;
  actor?: string;
  /** Part of the name, the cause or the delivered path, in any case. */
  search?: string;
  limit?: number | string;
  /** The `next` of the page before. */
  before?: number | string;
}

export interface ItemPage {
  /** Newest first. */
  items: Item[];
  /** How many match, on all pages. */
  total: number;
  next: number | null;
}

export async function listItems(
  database: Database,
  query: ListQuery,
  signal?: AbortSignal,
): Promise<ItemPage> {
  const { state = 'open', actor = '', search = '' } = query;
  const inState = STATES.get(state);
  if (!inState) {
    throw new GatewayError('bad-message', `"state" must be open, cleared or all, not ${quoted(state)}`);
  }
  const limit = Number(query.limit ?? DEFAULT_LIMIT);
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_LIMIT) {
    throw new GatewayError('bad-message', `"limit" must be a whole number from 1 to ${MAX_LIMIT}`);
  }
  const before = query.before === undefined ? null : parseItemId(query.before, 'before');

  const matching = `from item where ${inState} and $1 in ('', dest_id)
    and ($2 = '' or strpos(lower(concat_ws(chr(10), display, cause, path)), lower($2)) > 0)`;
  // The join keeps the count when the page is empty.
  const rows = await database.query<{ total: string } & (ItemRow | { id: null })>(
    `select * from (select count(*) as total ${matching}) counted left join (
       select ${ITEM_COLUMNS} ${matching} and ($3::integer is null or id < $3) order by id desc limit $4
     ) page on true order by id desc`,
    [toText(actor), toText(search.trim()), before, limit + 1],
    signal,
  );
  const items = rows.flatMap((row) => (row.id === null ? [] : itemOf(row)));
  const hasMore = items.splice(limit).length > 0;
  return { items, total: Number(rows[0]?.total), next: hasMore ? (items.at(-1)?.id ?? null) : null };
}

/** The names under which the consumers of an account have open items. */
export async function actorsWithItems(
  database: Database,
  account: string,
  signal?: AbortSignal,
): Promise<string[]> {
  const rows = await database.query<{ dest_id: string; dest_data: Buffer }>(
    `select distinct dest_id, dest_data from item where state <> 'cleared'`,
    [],
    signal,
  );
  const accountOf = (data: Buffer): string => (JSON.parse(data.toString()) as Parked['destination']).account;
  return [...new Set(rows.filter((row) => accountOf(row.dest_data) === account).map((row) => row.dest_id))];
}

/** Of the item with this id, or else of every item that the actor parked from this envelope. */
export async function isCleared(
  database: Database,
  { id, actor, envelopeId }: { id: number | null; actor: string; envelopeId: string | null },
  signal?: AbortSignal,
): Promise<boolean> {
  const [row] = await database.query<{ is_cleared: boolean | null }>(
    `select bool_and(state = 'cleared') as is_cleared from item
     where dest_id = $2 and coalesce(id = $1, batch::text is not distinct from $3)`,
    [id, toText(actor), envelopeId],
    signal,
  );
  return row?.is_cleared ?? false;
}

export async function findParked(database: Database, id: number, signal?: AbortSignal): Promise<Parked> {
  const [row] = await database.query<ParkedRow>(
    `select ${PARKED_COLUMNS} from item where id = $1`,
    [id],
    signal,
  );
  if (!row) throw new GatewayError('not-found', `there is no clearing item ${id}`);
  return parkedOf(row);
}
