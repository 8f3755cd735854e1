// The server's refusals, which are written for programs, in a clinician's words.

const NAMES = {
  heart_rate: "heart rate",
  respiration_rate: "breathing rate",
  spo2: "SpO₂",
  asystole_s: "the time for asystole",
  apnea_s: "the time for apnea",
  duration_s: "the length",
};
const PHRASES = [
  [/String should have at least 1 character|Field required/, "must not be empty"],
  [/(?:String|List) should have at (least|most) (\d+) (\w+)[^;]*/, "must have at $1 $2 $3"],
  [/Input should be a valid (?:integer|number)[^;]*/, "must be a number"],
  [/Input should be a valid date[^;]*/, "must be a date"],
  [/Input should be a valid UUID[^;]*/, "must be chosen from the list"],
  [/Input should be greater than or equal to/, "must be at least"],
  [/Input should be less than or equal to/, "must be at most"],
  [/Input should be/, "must be"],
  [/String should match pattern[^;]*/, "is not written as expected"],
  [/^(?:Value error, )?it (must|lies|is)/, "$1"],
];

const spoken = (term) => NAMES[term] ?? term.replace(/_(id|s|hz)$/, "").replaceAll("_", " ");
// A term that stands alone. One in quotes, in a file's name or in a setting's is the user's own, or must be typed.
const TERM = /(?<=^|[ (])(?:[a-z0-9]+(?:_[a-z0-9]+)+|spo2)(?=$|[ ,:;)])/g;

function fault(text, labelOf) {
  const [, path, rest] = /^(?:(?:body|query|path)(?:\.([^\s:]+))?: )?(.*)$/s.exec(text);
  const steps = path?.split(".").filter((step) => /^[a-z][a-z0-9_]*$/.test(step)) ?? [];
  const name = steps.length > 0 && (labelOf(steps.join(".")) ?? labelOf(steps[0]) ?? steps.map(spoken).join(", "));
  const [pattern, words] = PHRASES.find(([candidate]) => candidate.test(rest)) ?? [];
  const said = (pattern && name ? rest.replace(pattern, words) : rest).replace("Value error, ", "");
  const plain = said.replace(TERM, (term) => NAMES[term] ?? term);
  return name ? `${name}${pattern ? "" : ":"} ${plain}` : plain;
}

/** `labelOf` gives the label of a form's field by its name. */
export function refusalWords(detail, labelOf = () => null) {
  const faults = detail.split(/; (?=body|query|path)/).map((text) => fault(text, labelOf));
  return faults.map((text) => `${text[0].toUpperCase()}${text.slice(1)}.`).join(" ");
}
