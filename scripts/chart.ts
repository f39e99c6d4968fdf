// Draws the manual's line and bar charts as SVG. A chart paints its own background, in the reader's colour scheme,
// so it is readable on any page.

export interface Axis {
  label: string;
  /** Default: 0, or on a log scale the power of ten below the data. Smaller values are cut off. */
  min?: number;
  /** Default: a round number above the data. */
  max?: number;
  log?: boolean;
  /** Writes a tick, or a bar's value. */
  format?: (value: number) => string;
}

export interface LineChart {
  title: string;
  x: Axis;
  y: Axis;
  /** `step` holds each value until the next point. */
  series: { name: string; points: (readonly [number, number])[]; step?: boolean; dashed?: boolean }[];
  /** Labelled vertical lines. */
  markers?: { x: number; label: string }[];
}

export interface BarChart {
  title: string;
  y: Axis;
  categories: string[];
  /** One value for each category. */
  series: { name: string; values: number[] }[];
}

interface Scale {
  ticks: number[];
  at(value: number): number;
  format(value: number): string;
}

const [WIDTH, HEIGHT] = [760, 420];
const [LEFT, RIGHT, TOP, BOTTOM] = [76, WIDTH - 28, 76, HEIGHT - 56];

const LIGHT = ['#0969da', '#bc4c00', '#1a7f37', '#8250df', '#bf3989', '#59636e'];
const DARK = ['#58a6ff', '#ffa657', '#56d364', '#d2a8ff', '#ff9bce', '#9198a1'];

function theme(paper: string, ink: string, grid: string, colours: string[]): string {
  const series = colours.map((colour, i) => `.line${i}{stroke:${colour}}.fill${i}{fill:${colour}}`);
  return `.paper{fill:${paper}}text{fill:${ink}}.grid{stroke:${grid}}.marker{stroke:${ink}}${series.join('')}`;
}

const escape = (text: string): string => text.replace(/[&<>"]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const pixel = (position: number): number => Math.round(position * 10) / 10;
const tidy = (value: number): number => Number(value.toPrecision(12));

function text(x: number, y: number, content: string, anchor = 'middle', more = ''): string {
  return `<text x="${pixel(x)}" y="${pixel(y)}" text-anchor="${anchor}"${more}>${escape(content)}</text>`;
}

function scaleOf(axis: Axis, values: number[], from: number, to: number): Scale {
  if (values.length === 0 || !values.every(Number.isFinite)) {
    throw new Error(`The axis "${axis.label}" needs values, and only finite ones.`);
  }
  // A log scale is a linear one over the exponents.
  const warp = (value: number): number => (axis.log ? Math.log10(Math.max(value, Number.MIN_VALUE)) : value);
  const data = values.filter((value) => !axis.log || value > 0).map(warp);
  const least =
    axis.min === undefined ? data.reduce((a, b) => Math.min(a, b), axis.log ? Infinity : 0) : warp(axis.min);
  const most = axis.max === undefined ? data.reduce((a, b) => Math.max(a, b)) : warp(axis.max);

  const rough = (most - least || 1) / 7;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = axis.log ? 1 : unit * ([1, 2, 5].find((factor) => factor * unit >= rough) ?? 10);
  const low = axis.min === undefined ? Math.floor(least / step) * step : least;
  const high = axis.max === undefined ? Math.max(Math.ceil(most / step) * step, low + step) : most;

  const ticks: number[] = [];
  for (let i = Math.ceil(tidy(low / step)); i <= tidy(high / step); i++)
    ticks.push(tidy(axis.log ? 10 ** i : i * step));
  return {
    ticks,
    at: (value) => pixel(from + ((warp(value) - low) / (high - low)) * (to - from)),
    format: axis.format ?? ((value) => value.toLocaleString('en-US', { maximumSignificantDigits: 4 })),
  };
}

function frame(
  chart: { title: string; y: Axis; series: { name: string }[] },
  y: Scale,
  body: string[],
): string {
  if (chart.series.length > LIGHT.length) throw new Error(`A chart has colours for ${LIGHT.length} series.`);
  let left = LEFT;
  const legend = chart.series.map(({ name }, i) => {
    const entry = `<rect class="fill${i}" x="${left}" y="43" width="12" height="12" rx="2"/>`;
    const label = text(left + 17, 54, name, 'start');
    left += 38 + name.length * 7;
    return entry + label;
  });
  const grid = y.ticks.map(
    (tick) =>
      `<path class="grid" d="M${LEFT} ${y.at(tick)}H${RIGHT}"/>${text(LEFT - 8, y.at(tick) + 4, y.format(tick), 'end')}`,
  );
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" width="${WIDTH}" height="${HEIGHT}" role="img" font-family="system-ui, sans-serif" font-size="13">`,
    `<title>${escape(chart.title)}</title>`,
    `<style>${theme('#ffffff', '#1f2328', '#d1d9e0', LIGHT)}`,
    `@media (prefers-color-scheme:dark){${theme('#0d1117', '#e6edf3', '#30363d', DARK)}}</style>`,
    `<rect class="paper" width="${WIDTH}" height="${HEIGHT}" rx="8"/>`,
    text(LEFT, 28, chart.title, 'start', ' font-size="16" font-weight="600"'),
    text(-(TOP + BOTTOM) / 2, 20, chart.y.label, 'middle', ' transform="rotate(-90)"'),
    ...legend,
    ...grid,
    ...body,
    '</svg>\n',
  ].join('\n');
}

export function lineChart(chart: LineChart): string {
  const { series, markers = [] } = chart;
  const points = series.flatMap((each) => each.points);
  const x = scaleOf(chart.x, [...points.map(([at]) => at), ...markers.map((each) => each.x)], LEFT, RIGHT);
  const y = scaleOf(
    chart.y,
    points.map(([, value]) => value),
    BOTTOM,
    TOP,
  );

  const lines = series.map(({ points, step, dashed }, i) => {
    const moves = points.map(([at, value], n) =>
      n > 0 && step ? `H${x.at(at)}V${y.at(value)}` : `${n > 0 ? 'L' : 'M'}${x.at(at)} ${y.at(value)}`,
    );
    return `<path class="line${i}" d="${moves.join('')}"${dashed ? ' stroke-dasharray="6 4"' : ''}/>`;
  });
  const marks = markers.map(
    (marker) =>
      `<path class="marker" stroke-dasharray="3 4" d="M${x.at(marker.x)} ${TOP}V${BOTTOM}"/>` +
      text(10 - BOTTOM, x.at(marker.x) + 15, marker.label, 'start', ' transform="rotate(-90)"'),
  );
  return frame(chart, y, [
    ...x.ticks.map((tick) => text(x.at(tick), BOTTOM + 20, x.format(tick))),
    text((LEFT + RIGHT) / 2, HEIGHT - 14, chart.x.label),
    `<clipPath id="plot"><rect x="${LEFT}" y="${TOP - 2}" width="${RIGHT - LEFT}" height="${BOTTOM - TOP + 4}"/></clipPath>`,
    '<g clip-path="url(#plot)" fill="none" stroke-width="2" stroke-linejoin="round">',
    ...lines,
    '</g>',
    ...marks,
  ]);
}

export function barChart(chart: BarChart): string {
  const { series, categories } = chart;
  const y = scaleOf(
    chart.y,
    series.flatMap(({ values }) => values),
    BOTTOM,
    TOP,
  );
  const slot = (RIGHT - LEFT) / categories.length;
  const width = Math.min(72, (slot * 0.8) / series.length);

  const bars = series.flatMap(({ values }, i) =>
    values.map((value, n) => {
      const left = LEFT + slot * (n + 0.5) + width * (i - series.length / 2);
      const top = Math.max(TOP, Math.min(BOTTOM, y.at(value)));
      return (
        `<rect class="fill${i}" x="${pixel(left + 1)}" y="${top}" width="${pixel(width - 2)}" height="${pixel(BOTTOM - top)}"/>` +
        text(left + width / 2, top - 5, y.format(value), 'middle', ' font-size="12"')
      );
    }),
  );
  return frame(chart, y, [
    ...categories.map((name, n) => text(LEFT + slot * (n + 0.5), BOTTOM + 22, name)),
    ...bars,
  ]);
}
