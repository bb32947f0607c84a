import type { Standing } from '../../journal/standing';
import type { Outcome } from '../../journal/step';

/** The reply to `GET /api/gateway`: what the page needs to lay itself out. */
export interface GatewayInfo {
  account: string;
  hasJournal: boolean;
  hasClearing: boolean;
  actors: string[];
  outcomes: readonly Outcome[];
  standings: readonly Standing[];
}
