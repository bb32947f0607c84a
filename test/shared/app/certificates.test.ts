import { createAuthority } from '../../../infra/local/nats/certificates';
import { certificatesOf, CertificateWatch } from '../../../shared/app/certificates';

const DAY_MS = 86_400_000;
const NOW_MS = Date.UTC(2030, 0, 1);

let config;
beforeAll(async () => {
  const authority = await createAuthority();
  const issue = async (days) =>
    (await authority.issue({ commonName: `c${days}`, notAfter: new Date(NOW_MS + days * DAY_MS) }))
      .certificate;
  const damaged = '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n';
  const options = { 'client-cert': (await issue(400)) + (await issue(200)), other: damaged, timeout: 5 };
  config = {
    nats: {
      tls: {
        certificate: await issue(31),
        rootCa: (await issue(900)) + (await issue(20)) + (await issue(-2)),
      },
    },
    emitters: [],
    consumers: [{ target: { address: { setting: 'target' }, options }, stages: [] }],
    clearing: {},
  };
});

test('of each setting, the first certificate to expire is given, and all that are expiring', () => {
  expect(certificatesOf(config, NOW_MS)).toMatchObject([
    { setting: 'tls.certificate', daysLeft: 31, isExpiring: false, expiresAt: '2030-02-01T00:00:00.000Z' },
    { setting: 'tls.rootca', isExpiring: true, message: 'the certificate of CN=c-2 expired on 2029-12-30' },
    { setting: 'tls.rootca', isExpiring: true, daysLeft: 20 },
    { setting: 'target.client-cert', isExpiring: false, daysLeft: 200 },
  ]);
});

test('they are reported once a day, from 30 days before', () => {
  const reported = [];
  const watch = new CertificateWatch(config, ({ subject }) => reported.push(subject));
  for (const days of [0, 0.5, 0.9, 1, 1.5]) watch.reportIfDue(NOW_MS + days * DAY_MS);
  expect(reported).toEqual(['CN=c-2', 'CN=c20', 'CN=c31', 'CN=c-2', 'CN=c20']);
});
