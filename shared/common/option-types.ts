import * as v from 'valibot';
import { UUID_PATTERN } from './uuid';
import { parsedBy, withForm } from './option';
import { normalizePem } from './pem';
import { DURATION_ADVICE, parseCount, parseDurationMs, parseSizeBytes, SIZE_ADVICE } from './quantities';

/** Node fires a timer at once when asked to wait more than 2^31 ms. */
const MAX_WAIT_HOURS = 576;

function parseTimeZone(name: string): string | undefined {
  // The default. Loading the time zones would cost each cold start about 20 ms.
  if (name === 'UTC') return name;
  // Only some versions of Node take an offset such as +01:00.
  if (!/^[a-z]/i.test(name)) return undefined;
  try {
    return new Intl.DateTimeFormat('en', { timeZone: name }).resolvedOptions().timeZone;
  } catch {
    return undefined;
  }
}

export const text = v.string();

/** Text that is not blank, without the white space around it. */
export const phrase = parsedBy((words) => words.trim() || undefined, 'must not be empty');

/** Milliseconds, with no upper limit: not for a timer. */
export const age = withForm(parsedBy(parseDurationMs, DURATION_ADVICE), {
  pattern: '^(0|\\d.*[a-zA-LN-Z])$',
});

/** Milliseconds that a timer can wait. */
export const duration: v.GenericSchema<string, number> = v.pipe(
  age,
  v.maxValue(MAX_WAIT_HOURS * 3_600_000, `must be at most ${MAX_WAIT_HOURS}h`),
);

export const positiveDuration: v.GenericSchema<string, number> = v.pipe(
  duration,
  v.minValue(1, 'must be longer than 0'),
);

/** Bytes. */
export const size = withForm(parsedBy(parseSizeBytes, SIZE_ADVICE), { pattern: '^\\d(.*[\\dBbeios])?$' });

export const flag = withForm(
  parsedBy((word) => {
    if (/^(true|yes|on|1)$/i.test(word)) return true;
    return /^(false|no|off|0)$/i.test(word) ? false : undefined;
  }, 'must be true or false'),
  { isFlag: true },
);

/** The name of an IANA time zone, as `Intl` spells it. */
export const timeZone = parsedBy(parseTimeZone, 'must be a time zone such as Europe/Paris or UTC');

export const uuid = parsedBy(
  (id) => (UUID_PATTERN.test(id) ? id.toLowerCase() : undefined),
  'must be a UUID, with its dashes',
);

export function integer(least: number, most = Infinity): v.GenericSchema<string, number> {
  const parse = (digits: string): number | undefined => {
    const value = parseCount(digits);
    return value !== undefined && least <= value && value <= most ? value : undefined;
  };
  const limits = most === Infinity ? `at least ${least}` : `from ${least} to ${most}`;
  return withForm(parsedBy(parse, `must be a whole number, ${limits}`), { range: [least, most] });
}

export function oneOf<const Choice extends string>(...choices: Choice[]): v.GenericSchema<string, Choice> {
  const parse = (word: string): Choice | undefined =>
    choices.find((choice) => choice.toLowerCase() === word.normalize('NFKC').toLowerCase());
  return withForm(parsedBy(parse, `must be one of ${choices.join(', ')}`), { choices });
}

/** One or more PEM blocks, however they were pasted, with LF line ends and no indentation. */
export const pem = parsedBy(normalizePem, 'must be PEM text, whole from -----BEGIN to -----END');
