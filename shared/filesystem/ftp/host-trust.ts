import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import tls, { type ConnectionOptions, type SecureContext, type TLSSocket } from 'node:tls';
import { GatewayError, messageOf } from '../../common/gateway-error';
import { UntrustedServer } from '../support/untrusted-server';
import { nameOf, type Peer } from './errors';
import type { FtpsOptions } from './options';

/** vsftpd takes only P-256. Offering another first would cost each handshake a round trip. */
const CURVES = 'P-256:X25519:P-384:P-521';

/** Decides whether a TLS peer is the server that `host-cert` names. Public CAs count only under `system`. */
export class HostTrust {
  private readonly context: SecureContext;
  private readonly fingerprints: string[];
  private readonly isSystem: boolean;

  constructor(
    private readonly peer: Peer,
    private readonly hostName: string,
    { 'host-cert': hostCert = '', 'client-cert': cert, 'client-key': key }: Partial<FtpsOptions>,
  ) {
    this.isSystem = hostCert === 'system';
    const blocks = hostCert.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
    try {
      this.fingerprints = blocks.map((block) => new X509Certificate(block).fingerprint256);
    } catch (cause) {
      throw new GatewayError('config', `${peer.setting}.host-cert holds a damaged certificate`, { cause });
    }
    const authorities = this.isSystem ? {} : { ca: blocks, allowPartialTrustChain: true };
    try {
      this.context = tls.createSecureContext({ ...authorities, cert, key, ecdhCurve: CURVES });
    } catch (cause) {
      const setting = `${peer.setting}.client-cert`;
      throw new GatewayError('config', `${setting} cannot be used: ${messageOf(cause)}`, { cause, setting });
    }
  }

  /** With these a handshake succeeds for any certificate: nothing may be sent until `verify` has passed. */
  get connectionOptions(): ConnectionOptions {
    return {
      secureContext: this.context,
      servername: isIP(this.hostName) ? undefined : this.hostName,
      rejectUnauthorized: false,
      checkServerIdentity: (_, certificate) => tls.checkServerIdentity(this.hostName, certificate),
    };
  }

  /** Accepts the very certificate that is pinned, or a valid one for this host from a trusted CA. */
  verify(socket: TLSSocket): void {
    // Only the sessions of verified connections are ever offered, and only their server can resume them.
    if (socket.isSessionReused() || socket.authorized) return;
    const { fingerprint256 } = socket.getPeerCertificate();
    if (this.fingerprints.includes(fingerprint256)) return;
    const [problem, option] = this.explain(String(socket.authorizationError));
    throw new UntrustedServer(
      `the certificate of ${nameOf(this.peer)}, with SHA-256 fingerprint ${fingerprint256}, ${problem}`,
      { setting: `${this.peer.setting}.${option}` },
    );
  }

  private explain(reason: string): [problem: string, option: keyof FtpsOptions] {
    const { setting } = this.peer;
    if (reason === 'ERR_TLS_CERT_ALTNAME_INVALID') {
      const issuer = this.isSystem ? 'a public authority' : `the CA in ${setting}.host-cert`;
      return [
        `is from ${issuer}, but not for ${this.hostName}: set ${setting}.tls-servername`,
        'tls-servername',
      ];
    }
    const problem = this.isSystem
      ? `is not a valid one from a public authority (${reason}): put it, or its CA's, in ${setting}.host-cert`
      : `is neither ${setting}.host-cert nor a valid one issued by it (${reason}). For one from a public authority, set host-cert: system`;
    return [problem, 'host-cert'];
  }
}
