import type { Figure, Overview } from '../../../../overview';
import { linkTo } from '../address';
import { element } from '../dom';

const TROUBLES = [
  ['attention', 'In all'],
  ['failed', 'Failed'],
  ['parked', 'Parked'],
  ['overdue', 'Overdue'],
  ['stuck', 'Stuck'],
  ['deferred', 'Deferred'],
] as const;

/** Links to the list whose total it is. */
export const figureLink = ({ count, query }: Figure, label: string): Node =>
  element(
    'a',
    { href: linkTo('transfers', { query }) },
    element('strong', {}, count.toLocaleString('en')),
    ` ${label}`,
  );

export const troubleLinks = (figures: Overview['figures']): Node[] =>
  TROUBLES.filter(([key]) => figures[key].count > 0).map(([key, label]) => figureLink(figures[key], label));
