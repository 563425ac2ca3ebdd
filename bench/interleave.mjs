// Takes measurements in turns, and prints them as a table.
import fc from 'fast-check';

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const show = (value) => value.toPrecision(3 + Number(value >= 999.5) + Number(value >= 9999.5));
let seed = 0;

/** The same orders in every run. */
export function shuffled(names) {
  const orders = fc.noBias(fc.shuffledSubarray(names, { minLength: names.length }));
  return fc.sample(orders, { seed: ++seed, numRuns: 1 })[0];
}

/**
 * Runs every measurement once a round, and gives each round's figures by name. The order is shuffled: what one
 * leaves running in the background slows the next, and in a fixed order that is always the same one.
 */
export async function interleave(measurements, { rounds, warmUps }) {
  const names = Object.keys(measurements);
  const results = [];
  while (results.length < warmUps + rounds) {
    const round = Object.fromEntries(names.map((name) => [name, 0]));
    for (const name of shuffled(names)) round[name] = await measurements[name]();
    results.push(round);
  }
  return results.slice(warmUps);
}

/** `series` are results of `interleave`. A ratio is taken within each round, as the machine's speed drifts. */
export function printTable(title, series) {
  const names = Object.keys(series[0][0]);
  console.log(
    `\n${title}\n| | median ms | × first row | its range by series |\n| --- | ---: | ---: | ---: |`,
  );
  for (const name of names) {
    const ratioIn = (rounds) => median(rounds.map((round) => round[name] / round[names[0]]));
    const ratios = series.map(ratioIn);
    const range = `${show(Math.min(...ratios))} to ${show(Math.max(...ratios))}`;
    const ms = median(series.flat().map((round) => round[name]));
    console.log(
      `| ${name} | ${show(ms)} | ${show(ratioIn(series.flat()))} | ${series.length > 1 ? range : ''} |`,
    );
  }
}
