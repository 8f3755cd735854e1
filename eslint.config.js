import js from "@eslint/js";
import globals from "globals";

const WEB = "services/vitalward_services/api/web";

// Written before there was a linter. Take a file off this list when it is rewritten.
const OLDER = [
  `${WEB}/phone/{gateway,main,service-worker}.js`,
  `${WEB}/phone/browser/{installation,memory,only-tab,wake-lock}.js`,
  `${WEB}/phone/link/{flight,pairing,spool,uplink}.js`,
  `${WEB}/phone/screen/{home,notices,pairing,words}.js`,
  `${WEB}/phone/sensors/{bluetooth,chunker,heart-rate,motion,polar,sensor,sensor-clock}.js`,
  `${WEB}/static/{api,dom,time,user,words}.js`,
  `${WEB}/static/charts/{lanes,plot,samples,trend,waveforms}.js`,
  `${WEB}/static/live/{clock,connection,ward}.js`,
  `${WEB}/static/pages/{account,alerts,night,sign-in}.js`,
  `${WEB}/static/pages/alert/{evidence,page}.js`,
  `${WEB}/static/pages/patient/{activity,alerts,limits,live,nights,page,record,trends,uploads}.js`,
  `${WEB}/static/pages/patient/{shirt,shirt-output,shirt-stretches}.js`,
  `${WEB}/static/pages/setup/{audit,deliveries,devices,gateways,page,pairing,patients,teams,tokens,users,webhooks}.js`,
  `${WEB}/static/pages/ward/{order,page,sparklines,tile}.js`,
  `${WEB}/static/parts/{alerts,controls,dialog,download,equipment,form,silences,table,toast,vitals}.js`,
  `${WEB}/static/shell/{frame,sound,status,title}.js`,
  "tests/browser/phone/radio.js",
];

export default [
  { ignores: [".*/", "build/", `${WEB}/static/vendor/`, ...OLDER] },
  js.configs.recommended,
  { languageOptions: { globals: globals.browser } },
];
