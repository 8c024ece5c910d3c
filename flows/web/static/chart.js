// A fan of quantiles with readings, on the browser's clock.

const INK = "#1f2933", BLUE = "#0072b2", GREY = "#7b8794", ORANGE = "#d55e00";
const HOUR = 3600;

const clock = (options) => new Intl.DateTimeFormat("en-GB", options);
const TIME = { hour: "2-digit", minute: "2-digit" };
const FULL = clock({ weekday: "short", day: "numeric", month: "short", ...TIME, timeZoneName: "short" });
const DAY = clock({ weekday: "short", day: "numeric" }), HOURS = clock(TIME);

export const localTime = (seconds) => FULL.format(seconds * 1000);

// Plotly knows no time zones. Each step is a category named by its local time, so that the hour
// which autumn repeats appears twice.
function timeAxis(first, last, step, width) {
  const times = [];
  for (let time = first; time <= last; time += step) times.push(time);
  const every = [3, 6, 12, 24].find((hours) => (last - first) / HOUR / hours < width / 70) ?? 24;
  const ticks = times.filter((time) => {
    const date = new Date(time * 1000);
    return date.getHours() % every === 0 && date.getMinutes() * 60 < step;
  });
  const tickText = (time) => {
    const date = new Date(time * 1000);
    return (date.getHours() ? HOURS : DAY).format(date);
  };
  return {
    type: "category",
    categoryorder: "array",
    categoryarray: times.map(localTime),
    range: [0, times.length - 1],
    tickvals: ticks.map(localTime),
    ticktext: ticks.map(tickText),
    tickangle: 0,
    showgrid: true,
    gridcolor: "#e9edf1",
    fixedrange: true,
  };
}

export function drawFan(holder, { forecast, readings, previous, step, first, last, capacity }) {
  const line = (name, times, values, style, more = {}) => {
    const shown = times.map((_, index) => index).filter((index) => times[index] >= first && times[index] <= last);
    const [x, y] = [shown.map((index) => localTime(times[index])), shown.map((index) => values[index])];
    return { name, x, y, mode: x.length > 1 ? "lines" : "markers", line: style, ...more };
  };
  const percent = forecast.levels.map((level) => `${+(100 * level).toFixed(1)}%`);
  const edge = (index, more) =>
    line(percent[index], forecast.times, forecast.bands[index], { width: 0, color: BLUE }, { showlegend: false, ...more });
  const band = (low, high) => [edge(low), edge(high, { fill: "tonexty", fillcolor: "rgba(0, 114, 178, 0.17)" })];
  const traces = [
    ...band(0, 3),
    ...band(1, 2),
    line("Can run", forecast.times, forecast.available, { color: GREY, width: 1.5, shape: "hv" }),
    previous && line("Previous forecast", previous.times, previous.mean, { color: ORANGE, width: 1.3, dash: "dot" }),
    line("Mean", forecast.times, forecast.mean, { color: BLUE, width: 2.5 }),
    line("Readings", readings.times, readings.values, { color: INK, width: 1.8 }),
  ];
  const issue = (forecast.issued - first) / step;
  const layout = {
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    margin: { l: 44, r: 8, t: 8, b: 28 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "reversed" },
    hovermode: "x unified",
    dragmode: false,
    xaxis: timeAxis(first, last, step, holder.clientWidth),
    yaxis: { title: { text: "MW", standoff: 4 }, range: [0, 1.04 * capacity], gridcolor: "#e9edf1", fixedrange: true, automargin: true },
    shapes: [{ type: "line", x0: issue, x1: issue, yref: "paper", y0: 0, y1: 1, line: { color: GREY, width: 1 } }],
  };
  Plotly.react(holder, traces.filter(Boolean), layout, { responsive: true, displayModeBar: false });
}
