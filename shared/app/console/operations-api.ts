import type { Config } from '../../config/config';
import { STANDINGS } from '../../journal/standing';
import { OUTCOMES } from '../../journal/step';
import { HttpRefusal } from '../http/refusal';
import type { Reply } from '../http/reply';
import type { Operations } from '../operations';
import { accept, queryOf, type ApiRequest } from './api-request';
import type { GatewayInfo } from './gateway-info';

const ROUTE =
  /^(?:(gateway|status|overview|transfers|transfers\.csv)|transfers\/([^/]+)(?:\/(resend|retry|release|cancel|dismiss))?)\/?$/;
const SEARCH_KEYS = [
  'text',
  'account',
  'actor',
  'outcome',
  'since',
  'until',
  'standing',
  'attention',
  'limit',
  'before',
];
const CSV_KEYS = [...SEARCH_KEYS, 'only-matching', 'time-zone'];

/** `route` is the path after `/api/`. */
export async function answerOperations(
  operations: Operations,
  route: string,
  asked: ApiRequest,
): Promise<Reply> {
  const { request, config, call } = asked;
  const [matched, name, id, verb] = ROUTE.exec(route) ?? [];
  if (!matched) {
    const routes = '/api/gateway, /api/status, /api/overview, /api/transfers and /api/items';
    throw new HttpRefusal(404, `the routes are ${routes}, and those below the last two`);
  }
  await accept(verb ? 'POST' : 'GET', asked);
  const ok = (body: object): Reply => ({ status: 200, body });
  if (id && verb === 'resend') return ok(await operations.resend(id, call));
  if (id && (verb === 'retry' || verb === 'release'))
    return ok(await operations.retry(id, verb === 'release', call));
  if (id && verb === 'cancel') return ok(await operations.cancel(id, call));
  if (id && verb === 'dismiss') return ok(await operations.dismiss(id, call));
  if (id) return ok(await operations.timeline(id, call));
  if (name === 'gateway') return ok(describe(config));
  if (name === 'status') return ok(await operations.status(call));
  if (name === 'overview') return ok(await operations.overview(call));
  if (name === 'transfers') return ok(await operations.search(queryOf(request, SEARCH_KEYS), call));
  const query = queryOf(request, CSV_KEYS) as Record<string, string | undefined>;
  return csv(
    operations.csv({ ...query, onlyMatching: query['only-matching'], timeZone: query['time-zone'] }, call),
  );
}

/** What the page needs to lay itself out. */
function describe({ accountName, journal, clearing, emitters, consumers }: Config): GatewayInfo {
  return {
    account: accountName,
    hasJournal: journal !== undefined,
    hasClearing: clearing.database !== undefined,
    actors: [...emitters, ...consumers].map(({ name }) => name),
    outcomes: OUTCOMES,
    standings: STANDINGS,
  };
}

/** The first piece is awaited, so that a bad query still gets its status. */
async function csv(pieces: AsyncGenerator<string, void>): Promise<Reply> {
  const first = await pieces.next();
  async function* bytes(): AsyncGenerator<Uint8Array> {
    yield Buffer.from(first.value ?? '');
    for await (const piece of pieces) yield Buffer.from(piece);
  }
  const headers = {
    'Content-Type': 'text/csv; charset=utf-8',
    'Content-Disposition': 'attachment; filename="transfers.csv"',
  };
  return { status: 200, headers, stream: bytes() };
}
