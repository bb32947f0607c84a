import { X509Certificate } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import type { Config } from '../config/config';
import type { Sink } from '../gateway/events';
import type { KeyRing } from '../transform/openpgp/key-ring';

const DAY_MS = 86_400_000;
const NOTICE_MS = 30 * DAY_MS;
const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** An X.509 certificate, or an OpenPGP key that expires. */
export interface Certificate {
  /** The key of the setting that holds it. */
  setting: string;
  subject: string;
  /** In RFC 3339. */
  expiresAt: string;
  /** Whole days, and negative once it has expired. */
  daysLeft: number;
  /** It has expired, or will within 30 days. */
  isExpiring: boolean;
  /** All of the above, as a sentence without the setting. */
  message: string;
}

/** The certificates, and then the OpenPGP keys. It never throws, and loads no library unless a stage has keys. */
export async function expiriesOf(config: Config, nowMs = Date.now()): Promise<Certificate[]> {
  return [...certificatesOf(config, nowMs), ...(await keysOf(config, nowMs))];
}

/**
 * The account's certificate, its authorities, and those among the options of any location. Of a chain or bundle
 * it gives the first to expire, and any others that are expiring.
 */
export function certificatesOf(config: Config, nowMs = Date.now()): Certificate[] {
  const locations = [
    ...config.emitters.flatMap(({ source, state }) => [source, state]),
    ...config.consumers.flatMap(({ target, state }) => [target, state]),
    config.clearing.store,
  ].filter((location) => location !== undefined);
  const settings: [setting: string, value: unknown][] = [
    ['tls.certificate', config.nats.tls.certificate],
    ['tls.rootca', config.nats.tls.rootCa],
    ...locations.flatMap(({ address, options }) =>
      Object.entries(options).map(([name, value]): [string, unknown] => [
        `${address.setting}.${name}`,
        value,
      ]),
    ),
  ];
  return settings.flatMap(([setting, value]) =>
    soonest(
      ((typeof value === 'string' && value.match(PEM_CERTIFICATE)) || []).flatMap(
        (pem) => read(setting, pem, nowMs) ?? [],
      ),
    ),
  );
}

export function keyRingsOf({ emitters, consumers }: Config): KeyRing[] {
  return [...emitters, ...consumers].flatMap(({ stages }) => stages.flatMap(({ keys = [] }) => keys));
}

async function keysOf(config: Config, nowMs: number): Promise<Certificate[]> {
  const found: Certificate[] = [];
  for (const ring of keyRingsOf(config)) {
    // Keys that cannot be read are reported by the file that needs them.
    const keys = await ring.inspect().catch(() => []);
    const dated = keys.flatMap(({ user, fingerprint, expires }) => {
      const subject = `${user?.replace(/\p{Cc}/gu, '?') ?? 'no user id'} (${fingerprint})`;
      return expires ? describe('OpenPGP key', ring.setting, subject, expires.toISOString(), nowMs) : [];
    });
    found.push(...soonest(dated));
  }
  return found;
}

function soonest(ofOneSetting: Certificate[]): Certificate[] {
  return ofOneSetting
    .sort((a, b) => Date.parse(a.expiresAt) - Date.parse(b.expiresAt))
    .filter(({ isExpiring }, at) => isExpiring || at === 0);
}

/** Undefined for a damaged one, which is reported by the connection that needs it. */
function read(setting: string, pem: string, nowMs: number): Certificate | undefined {
  try {
    const certificate = new X509Certificate(pem);
    // Node gives undefined for an empty subject.
    const subject = (certificate.subject || 'no subject').replaceAll('\n', ', ');
    return describe('certificate', setting, subject, new Date(certificate.validTo).toISOString(), nowMs);
  } catch {
    return undefined;
  }
}

function describe(
  kind: string,
  setting: string,
  subject: string,
  expiresAt: string,
  nowMs: number,
): Certificate {
  const leftMs = Date.parse(expiresAt) - nowMs;
  const daysLeft = Math.floor(leftMs / DAY_MS);
  const date = expiresAt.slice(0, 10);
  const span = daysLeft === 0 ? 'less than a day' : daysLeft === 1 ? '1 day' : `${daysLeft} days`;
  const message = `the ${kind} of ${subject} ${leftMs < 0 ? `expired on ${date}` : `expires on ${date}, in ${span}`}`;
  return { setting, subject, expiresAt, daysLeft, isExpiring: leftMs <= NOTICE_MS, message };
}

/** Reports `certificate-expiring` once a day. It keeps no timer, since an instance may be frozen. */
export class CertificateWatch {
  private dueAtMs = 0;

  constructor(
    private readonly config: Config,
    private readonly report: Sink,
  ) {}

  /** Certificates are reported at once. Keys follow, since they need a library, and nobody need wait for them. */
  async reportIfDue(nowMs = Date.now()): Promise<void> {
    if (nowMs < this.dueAtMs) return;
    this.dueAtMs = nowMs + DAY_MS;
    this.reportExpiring(certificatesOf(this.config, nowMs));
    // Loading the library blocks, so a reply that is ready leaves first.
    await setImmediate();
    this.reportExpiring(await keysOf(this.config, nowMs));
  }

  private reportExpiring(certificates: Certificate[]): void {
    for (const { isExpiring, ...certificate } of certificates) {
      if (isExpiring) this.report({ event: 'certificate-expiring', ...certificate });
    }
  }
}
