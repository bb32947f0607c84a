const WIDTH = 900;
const ROW = 24;
const TOP = 64;
const BARS = { left: 440, width: 400 };
/** A longer bar is cut here, and its label gives the figure. */
const MOST_RATIO = 3;

const x = (ratio) => (BARS.left + (Math.min(ratio, MOST_RATIO) / MOST_RATIO) * BARS.width).toFixed(1);

/** A bar for each comparison with rclone or gpg, as SVG. */
export function chartOf(ratios) {
  const rows = ratios.filter(({ against }) => /^(rclone|gpg)/.test(against));
  const bottom = TOP + rows.length * ROW;
  const grid = [0, 1, 2, 3].map(
    (ratio) =>
      `<path d="M${x(ratio)} ${TOP - 4}V${bottom}" stroke="#d0d7de"/>` +
      `<text x="${x(ratio)}" y="${bottom + 16}" text-anchor="middle" fill="#57606a">${ratio}×</text>`,
  );
  const bars = rows.map(({ name, against, ratio }, index) => {
    const y = TOP + index * ROW;
    const width = (x(ratio) - BARS.left).toFixed(1);
    return (
      `<text x="${BARS.left - 10}" y="${y + 14}" text-anchor="end">${name}` +
      `<tspan fill="#57606a"> / ${against}</tspan></text>` +
      `<rect x="${BARS.left}" y="${y + 2}" width="${width}" height="16" fill="#2f6fb3"/>` +
      `<text x="${Number(x(ratio)) + 7}" y="${y + 14}">${ratio.toFixed(2)}</text>`
    );
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 28}" width="${WIDTH}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#1f2328">`,
    '<title>The speed of the gateway as a multiple of rclone and gpg</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    '<text x="16" y="24" font-size="15" font-weight="bold">Speed as a multiple of rclone and gpg</text>',
    '<text x="16" y="43" fill="#57606a">Longer is faster. At 1× the two are level.</text>',
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
