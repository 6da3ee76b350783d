// Sphinx's own weights, and one more rule: a heading that is exactly the query comes first.
var Scorer = {
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
  score: ([, title, , , score]) => {
    const query = new URLSearchParams(window.location.search).get("q") || "";
    const heading = title.split(" > ").pop();
    return heading.toLowerCase() === query.trim().toLowerCase() ? score + 100 : score;
  },
};
